"""Azurite, Microsoft's emulator of Azure Blob Storage, on loopback. It checks signatures."""

import base64

from azure.storage.blob import BlobServiceClient

from . import net
from .process import Process
from .stores import bucket_name, isolated
from .tools import require

ACCOUNT = "testaccount"
ACCOUNT_KEY = base64.b64encode(b"test-account-key").decode()
CREDENTIALS = {"AZURE_STORAGE_ACCOUNT_KEY": ACCOUNT_KEY}


class AzureAccount:
    """It is used as the accounts in `stores` are."""

    kind = "azurite"
    spelling = "azure"
    credentials = CREDENTIALS

    def __init__(self, address):
        self.address = address
        self.client = BlobServiceClient(
            f"http://{self.address}/{ACCOUNT}",
            {"account_name": ACCOUNT, "account_key": ACCOUNT_KEY},
            use_env_settings=False,
            retry_total=0,
        )

    def bucket(self):
        return Container(self, bucket_name())


class Azurite(Process):
    def __init__(self, servers):
        self.address = servers.address()
        host, port = self.address.split(":")
        command = [require("azurite-blob"), "--blobHost", host, "--blobPort", port]
        # The tests' own client is newer than Azurite.
        command += ["--disableTelemetry", "--silent", "--skipApiVersionCheck"]
        accounts = {"AZURITE_ACCOUNTS": f"{ACCOUNT}:{ACCOUNT_KEY}"}
        with isolated():
            super().__init__(command, servers.directory(), accounts)
        servers.callback(self.kill)
        self.start()

    def is_ready(self):
        return net.accepts(self.address)


class Container:
    """A new, empty container."""

    def __init__(self, store, name):
        self.store = store
        self.name = name
        self.client = store.client.create_container(name)

    def table(self, endpoint=None):
        """The gateway's settings. `endpoint` is the address of something before the store."""
        return azure_table(self.name, endpoint or self.store.address)

    def objects(self):
        return [blob.name for blob in self.client.list_blobs()]

    def open_uploads(self):
        """The blobs that have only uncommitted blocks."""
        every = [blob.name for blob in self.client.list_blobs(include=["uncommittedblobs"])]
        committed = self.objects()
        return [name for name in every if name not in committed]

    def read(self, key):
        return self.client.download_blob(key).readall()


def azure_table(container, endpoint):
    names = f'account = "{ACCOUNT}"\ncontainer = "{container}"'
    return f'[spool.azure]\n{names}\nendpoint = "http://{endpoint}/{ACCOUNT}"\n'
