use lcc_bot::{Body, Content, Failure, Fetch, Page, Request, Response, Robots};
use lcc_model::{Digests, Origin, Sha256};
use lcc_store::{Packed, Store, Version};

use crate::parcel::{Contents, Parcel, Room, Space};
use crate::pool::{Done, Pool, Task};

/// Compressing this much takes less time than handing it to another thread.
const INLINE: usize = 128 << 10;

/// The top of the tree, in the queue manager's process.
#[derive(Clone)]
pub struct Multiplexer {
    pub pool: Pool,
    store: Store,
    room: Room,
}

/// What came of a job.
pub struct Fetched {
    pub wire_bytes: u64,
    pub arrival: Arrival,
}

pub enum Arrival {
    /// With the body, unless the store has it.
    Ready(Result<Answer, Failure>, Option<Parcel>),
    Unhashed(Unhashed),
}

#[derive(Debug, Clone)]
pub enum Answer {
    NotModified,
    Page(Version),
}

/// The small page of a lone request. It is best hashed while the site works on the next.
pub struct Unhashed {
    bytes: Vec<u8>,
    version: Box<dyn FnOnce(Digests) -> Version + Send>,
    held: Option<Sha256>,
    space: Space,
}

impl Unhashed {
    pub fn hash(self) -> (Version, Option<Parcel>) {
        let digests = Digests::of(&self.bytes);
        let parcel = self.space.fill(Contents::Plain(digests, self.bytes));
        ((self.version)(digests), (self.held != Some(digests.sha256)).then_some(parcel))
    }
}

impl Multiplexer {
    pub fn new(pool: Pool, store: Store) -> Self {
        Self { pool, store, room: Room::new() }
    }

    /// `held` is the version that the store has of this document, which is not packed again.
    /// The body of a `lone` request is compressed by its committer, so the next can start sooner.
    pub async fn fetch(&self, request: Request, held: Option<Sha256>, lone: bool) -> Fetched {
        let Done::Fetch(Fetch { wire_bytes, result }) =
            self.pool.run_eventually(&Task::Fetch(request)).await
        else {
            unreachable!("a fetch is answered by a fetch")
        };
        let arrival = match result {
            Err(failure) => Arrival::Ready(Err(failure), None),
            Ok(Response::NotModified) => Arrival::Ready(Ok(Answer::NotModified), None),
            Ok(Response::Page(page)) => self.receive(page, held, lone).await,
        };
        Fetched { wire_bytes, arrival }
    }

    async fn receive(&self, page: Page, held: Option<Sha256>, lone: bool) -> Arrival {
        let Page { content, content_type, validators, modified, noindex } = page;
        let version =
            move |digests| Version { digests, content_type, validators, modified, noindex };
        let (body, digests) = match content {
            Content::Small(bytes) if lone => {
                let (space, version) = (self.room.reserve(bytes.len()).await, Box::new(version));
                return Arrival::Unhashed(Unhashed { bytes, version, held, space });
            }
            content => content.hashed(),
        };
        match self.pack(body, digests, held, lone).await {
            Ok(parcel) => Arrival::Ready(Ok(Answer::Page(version(digests))), parcel),
            Err(error) => Arrival::Ready(Err(Failure::Scratch(error.to_string())), None),
        }
    }

    pub async fn robots(&self, origin: &Origin) -> Result<Robots, Failure> {
        let Done::Robots(result) = self.pool.run_eventually(&Task::Robots(origin.clone())).await
        else {
            unreachable!("a request for robots.txt is answered by its rules")
        };
        result
    }

    async fn pack(
        &self,
        body: Body,
        digests: Digests,
        held: Option<Sha256>,
        lone: bool,
    ) -> lcc_store::Result<Option<Parcel>> {
        let contents = match body {
            _ if held == Some(digests.sha256) => None,
            Body::Memory(bytes) if lone => Some(Contents::Plain(digests, bytes)),
            Body::Memory(bytes) if bytes.len() <= INLINE => {
                Some(Contents::Packed(self.store.pack(digests, &bytes[..])?))
            }
            body => self
                .store
                .run(move |store| pack_large(store, digests, body))
                .await?
                .map(Contents::Packed),
        };
        let Some(contents) = contents else { return Ok(None) };
        Ok(Some(self.room.reserve(contents.weight()).await.fill(contents)))
    }
}

fn pack_large(store: &Store, digests: Digests, body: Body) -> lcc_store::Result<Option<Packed>> {
    match body {
        _ if store.has_bytes(&digests.sha256)? => Ok(None),
        Body::Memory(bytes) => store.pack(digests, &bytes[..]).map(Some),
        Body::File(file) => store.pack(digests, file).map(Some),
    }
}
