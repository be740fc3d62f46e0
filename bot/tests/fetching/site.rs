//! A site that answers with whatever bytes a test gives it.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::{io, net::SocketAddr, sync::Arc, time::Duration};

use lcc_bot::{Body, Bot, Config, Failure, Page, Request, Response};
use lcc_model::{Digests, Scope, WebUrl};
use parking_lot::Mutex;
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio_rustls::TlsAcceptor;

/// What the site does after it has read a request's head.
#[derive(Clone)]
pub enum Reply {
    Send(Vec<u8>),
    SendAndClose(Vec<u8>),
    /// A head, and then this piece of body for ever, with a pause after each.
    Endless(Vec<u8>, Duration),
    /// Plays a proxy that joins the client to this address.
    Tunnel(SocketAddr),
}

pub fn reply(status: u16, fields: &[&str], body: impl AsRef<[u8]>) -> Reply {
    let (body, fields) = (body.as_ref(), fields.iter().map(|field| format!("{field}\r\n")));
    let fields: String = fields.collect();
    let head = format!("HTTP/1.1 {status} X\r\n{fields}Content-Length: {}\r\n\r\n", body.len());
    Reply::Send([head.as_bytes(), body].concat())
}

pub fn ok(body: impl AsRef<[u8]>) -> Reply {
    reply(200, &[], body)
}

pub fn redirect(to: impl std::fmt::Display) -> Reply {
    reply(302, &[&format!("Location: {to}")], "moved")
}

/// A server on loopback that gives its replies in turn, and records the requests.
pub struct Site {
    pub address: SocketAddr,
    tls: Option<TlsAcceptor>,
    /// One reply for each request in turn. The last is repeated.
    replies: Vec<Reply>,
    heads: Mutex<Vec<String>>,
    connections: AtomicUsize,
}

impl Site {
    pub async fn start(replies: impl Into<Vec<Reply>>) -> Arc<Self> {
        Self::start_with(None, replies).await
    }

    pub async fn start_with(tls: Option<TlsAcceptor>, replies: impl Into<Vec<Reply>>) -> Arc<Self> {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (address, replies) = (listener.local_addr().unwrap(), replies.into());
        let site = Arc::new(Self {
            address,
            tls,
            replies,
            heads: Mutex::default(),
            connections: 0.into(),
        });
        let serving = site.clone();
        tokio::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                tokio::spawn(serving.clone().accept(stream));
            }
        });
        site
    }

    async fn accept(self: Arc<Self>, stream: TcpStream) -> io::Result<()> {
        self.connections.fetch_add(1, Ordering::SeqCst);
        match &self.tls {
            Some(tls) => self.serve(tls.accept(stream).await?).await,
            None => self.serve(stream).await,
        }
    }

    async fn serve(&self, stream: impl AsyncRead + AsyncWrite + Unpin) -> io::Result<()> {
        let mut stream = BufReader::new(stream);
        loop {
            let mut head = String::new();
            while !head.ends_with("\r\n\r\n") {
                if stream.read_line(&mut head).await? == 0 {
                    return Ok(());
                }
            }
            let turn = self.heads.lock().len().min(self.replies.len() - 1);
            self.heads.lock().push(head);
            match &self.replies[turn] {
                Reply::Send(bytes) => stream.write_all(bytes).await?,
                Reply::SendAndClose(bytes) => return stream.write_all(bytes).await,
                Reply::Endless(piece, pause) => {
                    stream.write_all(b"HTTP/1.1 200 OK\r\n\r\n").await?;
                    loop {
                        stream.write_all(piece).await?;
                        tokio::time::sleep(*pause).await;
                    }
                }
                Reply::Tunnel(to) => {
                    let mut target = TcpStream::connect(to).await?;
                    stream.write_all(b"HTTP/1.1 200 OK\r\n\r\n").await?;
                    tokio::io::copy_bidirectional(&mut stream, &mut target).await?;
                }
            }
            stream.flush().await?;
        }
    }

    pub fn url(&self, path: &str) -> WebUrl {
        let scheme = if self.tls.is_some() { "https" } else { "http" };
        format!("{scheme}://{}{path}", self.address).parse().unwrap()
    }

    pub fn request(&self, path: &str) -> Request {
        let scope = Arc::new(Scope(vec![self.url("/").as_str().parse().unwrap()]));
        Request::new(self.url(path), scope)
    }

    /// The head of each request so far.
    pub fn heads(&self) -> Vec<String> {
        self.heads.lock().clone()
    }

    /// The path or URL of each request so far.
    pub fn targets(&self) -> Vec<String> {
        self.heads().iter().map(|head| head.split(' ').nth(1).unwrap().to_owned()).collect()
    }

    pub fn connections(&self) -> usize {
        self.connections.load(Ordering::SeqCst)
    }
}

/// The default settings, except that the test's sites may be reached.
pub fn config() -> Config {
    Config { allow_net: vec!["127.0.0.1/32".parse().unwrap()], ..Config::default() }
}

pub fn bot() -> Bot {
    Bot::new(config()).unwrap()
}

pub async fn page(bot: &Bot, request: &Request) -> Result<Page, Failure> {
    match bot.fetch(request).await.result? {
        Response::Page(page) => Ok(page),
        Response::NotModified { .. } => panic!("expected a page"),
    }
}

/// Fetches from a new site that gives this one reply.
pub async fn fetch(config: Config, reply: Reply) -> Result<Page, Failure> {
    page(&Bot::new(config).unwrap(), &Site::start([reply]).await.request("/a")).await
}

/// The body, once it is seen to match its digests.
pub fn bytes(page: Result<Page, Failure>) -> Vec<u8> {
    let page = page.unwrap();
    let mut bytes = Vec::new();
    match page.body {
        Body::Memory(held) => bytes = held,
        Body::File(mut file) => drop(io::copy(&mut file, &mut bytes).unwrap()),
    }
    assert_eq!(page.digests, Digests::of(&bytes));
    bytes
}
