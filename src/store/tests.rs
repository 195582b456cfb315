//! The contract of [`StoredFiles`], checked on each store.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use futures::{StreamExt, TryStreamExt};
use object_store::ObjectStore;
use object_store::memory::InMemory;
use object_store::signer::Signer;
use tempfile::TempDir;

use super::files::Chunks;
use super::object::providers::Clients;
use super::*;
use crate::base::reject::Code;
use crate::config::{ByteSize, Limit, Mode, Origin, Provider, Store};
use crate::store::manifest::Location;

const MIB: usize = 1 << 20;
const QUOTA: usize = 40 * MIB;

/// A spool in a temporary folder, with a bucket in memory.
pub(crate) struct Rig {
    pub(crate) spool: Spool,
    pub(crate) policy: Policy,
    objects: Arc<InMemory>,
    _dir: TempDir,
}

#[derive(Debug)]
struct Unsigned;

#[async_trait]
impl Signer for Unsigned {
    async fn signed_url(
        &self,
        _: http::Method,
        key: &object_store::path::Path,
        _: Duration,
    ) -> object_store::Result<reqwest::Url> {
        Ok(format!("memory:///{key}").parse().unwrap())
    }
}

impl Rig {
    pub(crate) fn new(store: Store, max_size: usize) -> Self {
        let (dir, objects) = (TempDir::new().unwrap(), Arc::new(InMemory::new()));
        let spool = Spool::new(&config::Spool {
            dir: dir.path().to_owned(),
            max_size: Limit::bytes(max_size as u64),
            min_free: ByteSize(0),
            file_mode: FileMode::default(),
            file_mode_origin: Origin::BuiltIn,
            bucket: None,
        });
        let clients = Clients {
            prompt: objects.clone(),
            patient: objects.clone(),
            signer: Arc::new(Unsigned),
            one_by_one: None,
            lacks_bulk: false.into(),
            keys_at_once: 1000,
            timeout: Duration::from_secs(30),
            service: "memory",
            can_abort: store != Store::Azure,
        };
        let account = "account".to_owned();
        let bucket = config::Bucket {
            provider: match store {
                Store::Azure => Provider::Azure { account },
                _ => Provider::S3 { region: None },
            },
            name: "uploads".to_owned(),
            prefix: String::new(),
            endpoint: None,
            equal_parts: false,
            retain: Duration::from_secs(3600),
            retry_for: Duration::ZERO,
        };
        let bucket = Bucket::new(clients, &bucket, dir.path().to_owned(), 1).unwrap();
        spool.bucket.store(Some(Arc::new(bucket)));
        let policy = Policy {
            mode: Mode::Spool,
            store,
            max_body: Limit::UNLIMITED,
            ..Policy::default()
        };
        Self {
            spool,
            policy,
            objects,
            _dir: dir,
        }
    }

    async fn store(&self, contents: &[Vec<u8>]) -> Result<Box<dyn StoredFiles>, Rejection> {
        let files = self.spool.open(&self.policy, None).await?;
        let (writes, batches) = queue::new();
        let write = async move {
            for content in contents {
                writes.send(Write::NextFile).await;
                for piece in content.chunks(100_000) {
                    writes.send(Write::Data(piece.to_vec().into())).await;
                }
            }
        };
        tokio::join!(files.fill(batches), write).0?;
        Ok(files)
    }

    /// The bytes at a location, as the app would find them.
    async fn fetch(&self, location: Location) -> Vec<u8> {
        match location {
            Location::Disk { path } => std::fs::read(self.spool.dir().join(path)).unwrap(),
            Location::Object { key, .. } => {
                let object = self.objects.get_opts(&key.into(), Default::default()).await;
                object.unwrap().bytes().await.unwrap().into()
            }
        }
    }

    async fn becomes_empty(&self) {
        let has_folder = || {
            let mut entries = std::fs::read_dir(self.spool.dir()).unwrap();
            entries.any(|entry| entry.unwrap().file_name() != "retained")
        };
        let emptied = async {
            while has_folder()
                || self.spool.quota().stored() > 0
                || self.objects.list(None).next().await.is_some()
            {
                tokio::time::sleep(Duration::from_millis(5)).await;
            }
        };
        tokio::time::timeout(Duration::from_secs(20), emptied)
            .await
            .unwrap();
    }
}

pub(crate) async fn collect(chunks: Chunks) -> Vec<u8> {
    chunks.map_ok(Vec::from).try_concat().await.unwrap()
}

const STORES: [Store; 3] = [Store::Disk, Store::S3, Store::Azure];

#[tokio::test]
async fn each_file_is_whole_at_its_location_and_can_be_read_again() {
    // The last is larger than a part of an object.
    let contents = [
        vec![],
        b"small".to_vec(),
        vec![],
        b"0123456".repeat(9 * MIB / 7),
    ];
    for store in STORES {
        let rig = Rig::new(store, QUOTA);
        let files = rig.store(&contents).await.unwrap();
        assert_eq!(files.store(), store);
        for (number, content) in contents.iter().enumerate() {
            assert!(
                rig.fetch(files.locate(number).await.unwrap()).await == *content,
                "{store}"
            );
            for _ in 0..2 {
                assert!(collect(files.read(number)).await == *content, "{store}");
            }
        }
        drop(files);
        rig.becomes_empty().await;
    }
}

#[tokio::test]
async fn files_that_are_dropped_half_written_are_removed() {
    for store in STORES {
        let rig = Rig::new(store, QUOTA);
        let length = Some(QUOTA as u64);
        let files = rig.spool.open(&rig.policy, length).await.unwrap();
        let (writes, batches) = queue::new();
        let write = async {
            for _ in 0..20 {
                writes.send(Write::NextFile).await;
                writes.send(Write::Data(vec![1; MIB].into())).await;
            }
        };
        tokio::select! {
            _ = files.fill(batches) => panic!("the sender is still there"),
            () = write => drop(files),
        }
        rig.becomes_empty().await;
    }
}

#[tokio::test]
async fn a_file_that_finds_no_room_is_refused_and_leaves_nothing() {
    for store in STORES {
        let rig = Rig::new(store, MIB);
        let refusal = rig.store(&[vec![1; 2 * MIB]]).await.err().unwrap();
        assert_eq!(refusal.code, Code::SpoolFull, "{store}");
        rig.becomes_empty().await;
    }
}

#[tokio::test]
async fn a_file_that_is_taken_in_stays_where_it_was() {
    for store in STORES {
        let rig = Rig::new(store, QUOTA);
        let source = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&source, "content").unwrap();
        let path = source.path().to_owned();
        let files = rig.spool.open_with_file(&rig.policy, path, 7);
        let files = files.await.unwrap();
        assert_eq!(rig.fetch(files.locate(0).await.unwrap()).await, b"content");
        drop(files);
        rig.becomes_empty().await;
        assert_eq!(std::fs::read(&source).unwrap(), b"content");
    }
}

#[tokio::test]
async fn aborting_a_complete_upload_leaves_its_object() {
    let rig = Rig::new(Store::Azure, QUOTA);
    let bucket = rig.spool.bucket.load_full().unwrap();
    let key = bucket.key(Id::random(), 0);
    bucket.put(&key, "whole".into(), || true).await.unwrap();
    let multipart = object::Multipart::begin(&bucket, key.clone(), || true).await;
    multipart.unwrap().abort().await.unwrap();
    assert!(bucket.has(&key, 5).await.unwrap());
}
