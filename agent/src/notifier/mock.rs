//! A provider port that answers as a test tells it to, including in ways that a cache rarely does.

use std::sync::Arc;

use lcc_model::{Code, Entry, ProviderStatus, Refusal, UrlError, Usage};
use lcc_xml_schemas::{Request, RequestReader, write};
use parking_lot::Mutex;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use crate::Server;

pub const SITE: &str = "http://127.0.0.1:1/";

/// How the mock behaves, and what it has received.
#[derive(Default)]
pub struct Script {
    pub status: ProviderStatus,
    /// Closes every connection at once.
    pub down: bool,
    /// Takes a set, but closes the connection in place of the answer.
    pub mute: bool,
    /// Rejects each entry whose URL holds this.
    pub reject: Option<&'static str>,
    /// The sets that have arrived, as in `full +a -b`.
    pub log: String,
}

pub fn error(path: &str, code: u16) -> UrlError {
    let refusal = Refusal::new(Code(code), "no");
    UrlError { url: format!("{SITE}{path}"), refusal, entry: Entry::default() }
}

pub async fn start() -> (Server, Arc<Mutex<Script>>) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let server = Server::Tcp(listener.local_addr().unwrap().to_string());
    let status = ProviderStatus {
        accepted: vec!["*/*".parse().unwrap()],
        files: Usage::new(0, None),
        space: Usage::new(0, None),
        full_sets_allowed: 1,
        ..ProviderStatus::default()
    };
    let script = Arc::new(Mutex::new(Script { status, ..Script::default() }));
    let shared = script.clone();
    tokio::spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            tokio::spawn(serve(stream, shared.clone()));
        }
    });
    (server, script)
}

async fn serve(mut stream: TcpStream, script: Arc<Mutex<Script>>) -> Option<()> {
    let (mut reader, mut buffer) = (RequestReader::new(), [0; 4096]);
    loop {
        let length = stream.read(&mut buffer).await.ok().filter(|length| *length > 0)?;
        reader.feed(&buffer[..length]);
        let mut out = String::new();
        while let Some(request) = reader.read().unwrap() {
            script.lock().answer(request, &mut out)?;
        }
        stream.write_all(out.as_bytes()).await.ok()?;
    }
}

impl Script {
    fn answer(&mut self, request: Request, out: &mut String) -> Option<()> {
        match request {
            _ if self.down => return None,
            Request::Init(_) => {
                self.status.seq += 1;
                write::init_accepted(out, &self.status);
                (self.status.errors, self.status.error_count) = (Vec::new(), 0);
            }
            Request::SetStart { start, .. } => {
                self.log += start.kind.as_str();
                write::result_start(out);
            }
            Request::Url(entry) => {
                let path = &entry.c.unwrap()[SITE.len()..];
                self.log += &format!(" {}{path}", if entry.op.is_some() { '-' } else { '+' });
                if self.reject.is_some_and(|part| path.contains(part)) {
                    write::url_error(out, &error(path, 1101));
                }
            }
            Request::SetEnd if self.mute => return None,
            Request::SetEnd => write::result_accepted(out, 0, 0, &[]),
        }
        Some(())
    }
}
