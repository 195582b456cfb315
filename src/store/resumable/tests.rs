//! The contract of [`UploadStore`] and [`Upload`], checked on each store.

use std::sync::Arc;

use futures::FutureExt;

use super::disk::DiskUploads;
use super::object::ObjectUploads;
use super::*;
use crate::config::Store;
use crate::store::manifest::Write;
use crate::store::tests::{Rig, collect};

const DAY: Duration = Duration::from_secs(24 * 60 * 60);

/// Opens a store on what the rig holds already, as a gateway does when it starts.
type Open = fn(&Rig) -> Box<dyn UploadStore>;

const ON_DISK: Open = |rig| {
    let uploads = Arc::new(DiskUploads::new(&rig.spool));
    uploads.adopt();
    Box::new(uploads)
};
const IN_BUCKET: Open = |rig| {
    let bucket = rig.spool.bucket.load_full().unwrap();
    Box::new(ObjectUploads::new(bucket, rig.spool.quota().clone()))
};
const STORES: [(Store, Open); 2] = [(Store::Disk, ON_DISK), (Store::S3, IN_BUCKET)];

fn rigs() -> impl Iterator<Item = (Rig, Open)> {
    (STORES.into_iter()).map(|(store, open)| (Rig::new(store, 1000), open))
}

async fn create(store: &dyn UploadStore, length: u64) -> Result<Box<dyn Upload>, Rejection> {
    let record = Record::new("route", "/files", "", Some(length), DAY);
    store.create(record, &Policy::default()).await
}

async fn append(upload: &dyn Upload, text: &'static str) {
    let (writes, batches) = queue::new();
    writes.send(Write::Data(text.into())).await;
    drop(writes);
    upload.fill(batches, None).await.unwrap();
}

#[tokio::test]
async fn only_committed_bytes_are_there_after_a_restart() {
    for (rig, open) in rigs() {
        let upload = create(&*open(&rig), 6).await.unwrap();
        let id = upload.id();
        append(&*upload, "abc").await;
        upload.commit(None, DAY).await.unwrap();
        append(&*upload, "lost").await;
        drop(upload);

        let store = open(&rig);
        let record = store.peek(id).await.unwrap();
        assert_eq!(record.offset, 3);
        let upload = store.hold(id, &record).await.unwrap();
        append(&*upload, "x").await;
        upload.roll_back().await.unwrap();
        append(&*upload, "def").await;
        upload.commit(None, DAY).await.unwrap();
        assert_eq!(collect(upload.read(1).await.unwrap()).await, b"bcdef");
    }
}

#[tokio::test]
async fn a_newer_request_asks_the_holder_to_give_way_and_waits_for_it() {
    for (rig, open) in rigs() {
        let store = open(&rig);
        let first = create(&*store, 6).await.unwrap();
        let (id, record) = (first.id(), first.record());
        assert!(first.wanted().now_or_never().is_none());
        let mut second = store.hold(id, &record);
        tokio::select! {
            _ = &mut second => panic!("two requests hold the upload"),
            () = first.wanted() => drop(first),
        }
        assert!(second.await.is_ok());
    }
}

#[tokio::test]
async fn a_lent_file_is_kept_until_the_answer_takes_its_place() {
    for (rig, open) in rigs() {
        let store = open(&rig);
        let upload = create(&*store, 3).await.unwrap();
        append(&*upload, "abc").await;
        upload.commit(None, DAY).await.unwrap();
        for _ in 0..2 {
            let files = upload.lend(&rig.spool, &rig.policy).await.unwrap();
            assert_eq!(collect(files.read(0)).await, b"abc");
        }
        let answer = Answer {
            status: 201,
            headers: Vec::new(),
            has_body: true,
        };
        upload.settle(answer, "kept".into(), DAY).await.unwrap();
        assert_eq!(rig.spool.quota().stored(), 0);

        let store = open(&rig);
        assert!(store.peek(upload.id()).await.unwrap().is_accepted());
        assert_eq!(store.answer_body(upload.id()).await.unwrap(), b"kept");
    }
}

#[tokio::test]
async fn a_removed_upload_is_not_found() {
    for (rig, open) in rigs() {
        let store = open(&rig);
        let upload = create(&*store, 600).await.unwrap();
        upload.remove().await.unwrap();
        let gone = store.peek(upload.id()).await.unwrap_err();
        assert_eq!(gone.code, Code::NotFound);
    }
}

#[tokio::test]
async fn an_upload_on_disk_takes_up_room_until_it_is_removed() {
    let rig = Rig::new(Store::Disk, 1000);
    let store = ON_DISK(&rig);
    let upload = create(&*store, 600).await.unwrap();
    let full = create(&*store, 600).await.err().unwrap();
    assert_eq!(full.code, Code::SpoolFull);
    upload.remove().await.unwrap();
    assert!(create(&*store, 600).await.is_ok());
}

#[tokio::test]
async fn an_expired_upload_is_not_found() {
    for (rig, open) in rigs() {
        let (store, mut record) = (open(&rig), Record::new("route", "/files", "", None, DAY));
        record.expires = 1;
        let id = store.create(record, &rig.policy).await.unwrap().id();
        assert_eq!(store.peek(id).await.unwrap_err().code, Code::NotFound);
    }
}
