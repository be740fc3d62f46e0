//! The thread that uploads packs to a bucket, so that the writer never waits for the bucket.

use std::sync::mpsc::{self, Receiver, Sender};

use lcc_packs::StagedRecords;
use lcc_store::{Bodies, BodyWriter, Result};

use crate::multiplexer::Parcel;
use crate::work::Work;

/// An upload that has ended. The parcels come back, to be kept until their commit or tried again.
pub struct Upload {
    pub parcels: Vec<Parcel>,
    pub result: Result<StagedRecords>,
}

/// The writer's handle on the thread. It takes one upload at a time.
pub struct Uploader {
    requests: Sender<Vec<Parcel>>,
    uploads: Receiver<Upload>,
    is_busy: bool,
}

impl Uploader {
    /// Returns the handle, and the work of the thread. That ends when the handle is dropped.
    pub fn new(bodies: Bodies, writer: Sender<Work>) -> (Self, impl FnOnce() + Send + 'static) {
        let (requests, inbox) = mpsc::channel::<Vec<Parcel>>();
        let (outbox, uploads) = mpsc::channel();
        let run = move || {
            let mut packer = bodies.writer();
            for mut parcels in inbox {
                let result = stage(&bodies, &mut packer, &mut parcels);
                // A writer that has stopped commits nothing more. Compaction deletes the pack.
                outbox.send(Upload { parcels, result }).ok();
                writer.send(Work::UploadEnded).ok();
            }
        };
        (Self { requests, uploads, is_busy: false }, run)
    }

    pub fn is_busy(&self) -> bool {
        self.is_busy
    }

    pub fn start(&mut self, parcels: Vec<Parcel>) {
        self.is_busy = true;
        // If the thread has ended, the manager is broken and the process is about to stop.
        self.requests.send(parcels).ok();
    }

    /// Takes the upload, if it has ended.
    pub fn take_ended(&mut self) -> Option<Upload> {
        let upload = self.uploads.try_recv().ok()?;
        self.is_busy = false;
        Some(upload)
    }

    /// Waits for the upload to end, and takes it. `None` if there is none.
    pub fn wait(&mut self) -> Option<Upload> {
        if std::mem::take(&mut self.is_busy) { self.uploads.recv().ok() } else { None }
    }
}

/// Compresses the bodies and makes them durable: a committed row must never point at missing bytes.
pub fn stage(
    bodies: &Bodies,
    packer: &mut BodyWriter,
    parcels: &mut [Parcel],
) -> Result<StagedRecords> {
    let packed = parcels.iter_mut().map(|parcel| parcel.pack(bodies));
    packer.stage(packed.collect::<Result<Vec<_>>>()?)
}
