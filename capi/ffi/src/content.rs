//! The functions that read a body: whole, in pieces, or into a file.

use std::ffi::{CStr, OsStr, c_char, c_void};
use std::{os::unix::ffi::OsStrExt, path::Path, ptr, sync::Arc};

use bytes::Bytes;
use tokio::runtime::Runtime;

use crate::Cache;
use crate::arguments::{out_parameter, parsed, required};
use crate::handle::{close, handle};
use crate::status::{Failure, Status, guarded};

/// A body on its way from the cache.
pub struct Content {
    /// The download, or its failure. A failure is kept, so that a later read is not taken for the
    /// end.
    source: Result<lcc_capi::Content, Failure>,
    /// The rest of the latest piece.
    unread: Bytes,
    runtime: Arc<Runtime>,
}

impl Content {
    /// Begins the download. Returns `None` if the cache no longer has the body.
    unsafe fn open(
        cache: *const Cache,
        sha256: *const c_char,
        size: u64,
    ) -> Result<Option<Self>, Failure> {
        let Cache { client, runtime } = required("cache", unsafe { cache.as_ref() })?;
        let sha256 = required("sha256", unsafe { parsed("sha256", sha256) }?)?;
        let source = runtime.block_on(client.content(sha256, size))?;
        Ok(source.map(|source| Self {
            source: Ok(source),
            unread: Bytes::new(),
            runtime: runtime.clone(),
        }))
    }

    /// Reads from one to `most` bytes. Returns `None` at the end of a body whose hash is right.
    fn take(&mut self, most: usize) -> Result<Option<Bytes>, Failure> {
        while self.unread.is_empty() {
            let source = self.source.as_mut().map_err(|failure| failure.clone())?;
            match self.runtime.block_on(source.piece()) {
                Ok(Some(piece)) => self.unread = piece,
                Ok(None) => return Ok(None),
                Err(error) => self.source = Err(error.into()),
            }
        }
        Ok(Some(self.unread.split_to(most.min(self.unread.len()))))
    }
}

/// Reads into memory the body with a change's `sha256` and `size`, and checks it. It may return
/// LCC_GONE. `data` gets `length` bytes and then a NUL; release it with lcc_free().
#[unsafe(no_mangle)]
pub unsafe extern "C" fn lcc_read(
    cache: *const Cache,
    sha256: *const c_char,
    size: u64,
    data: *mut *mut c_char,
    length: *mut usize,
) -> Status {
    guarded(|| {
        let data = unsafe { out_parameter("data", data, ptr::null_mut()) };
        let (length, data) = (unsafe { out_parameter("length", length, 0) }?, data?);
        let Some(mut content) = unsafe { Content::open(cache, sha256, size) }? else {
            return Ok(Status::LccGone);
        };
        let mut body = Allocation::zeroed(size)?;
        let mut filled = 0;
        while let Some(piece) = content.take(usize::MAX)? {
            body.bytes()[filled..][..piece.len()].copy_from_slice(&piece);
            filled += piece.len();
        }
        (*data, *length) = (body.into_raw(), filled);
        Ok(Status::LccOk)
    })
}

/// Makes the file at `path` hold the body with a change's `sha256` and `size`. If it holds an
/// earlier version, only a delta travels. The file is replaced in one step, or left as it was. It
/// keeps its mode, and a link to it stays a link. It may return LCC_GONE.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn lcc_update_file(
    cache: *const Cache,
    sha256: *const c_char,
    size: u64,
    path: *const c_char,
) -> Status {
    guarded(|| {
        let Cache { client, runtime } = required("cache", unsafe { cache.as_ref() })?;
        let sha256 = required("sha256", unsafe { parsed("sha256", sha256) }?)?;
        let path = required("path", (!path.is_null()).then(|| unsafe { CStr::from_ptr(path) }))?;
        let path = Path::new(OsStr::from_bytes(path.to_bytes()));
        let is_held = runtime.block_on(client.update_file(path, sha256, size))?;
        Ok(if is_held { Status::LccOk } else { Status::LccGone })
    })
}

/// Releases what lcc_read() gave. It accepts NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn lcc_free(data: *mut c_char) {
    unsafe { libc::free(data.cast()) }
}

/// Like lcc_read(), for reading piece by piece in bounded memory.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn lcc_content_open(
    cache: *const Cache,
    sha256: *const c_char,
    size: u64,
    content: *mut *mut Content,
) -> Status {
    guarded(|| {
        let content = unsafe { out_parameter("content", content, ptr::null_mut()) }?;
        let Some(opened) = unsafe { Content::open(cache, sha256, size) }? else {
            return Ok(Status::LccGone);
        };
        *content = handle(opened);
        Ok(Status::LccOk)
    })
}

/// Puts from 1 to `capacity` bytes into `buffer`, and their number into `length`. LCC_END says
/// that the body is whole and matches its hash; trust no piece until then. A failure is final.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn lcc_content_read(
    content: *mut Content,
    buffer: *mut c_void,
    capacity: usize,
    length: *mut usize,
) -> Status {
    guarded(|| {
        let length = unsafe { out_parameter("length", length, 0) }?;
        let content = required("content", unsafe { content.as_mut() })?;
        if buffer.is_null() || capacity == 0 {
            return Err(Failure::invalid("buffer", "it must have room for at least one byte"));
        }
        let Some(piece) = content.take(capacity)? else { return Ok(Status::LccEnd) };
        // SAFETY: the piece is no longer than the buffer, which may be uninitialised.
        unsafe { ptr::copy_nonoverlapping(piece.as_ptr(), buffer.cast(), piece.len()) };
        *length = piece.len();
        Ok(Status::LccOk)
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn lcc_content_close(content: *mut Content) {
    unsafe { close(content) }
}

/// A buffer of `size` bytes and a NUL. It comes from C's allocator, which can free it without being
/// told the size.
struct Allocation {
    start: *mut c_char,
    size: usize,
}

impl Allocation {
    fn zeroed(size: u64) -> Result<Self, Failure> {
        let too_large = || Failure::other(format_args!("there is no memory for {size} bytes"));
        let size = isize::try_from(size).map_err(|_| too_large())?.unsigned_abs();
        let start: *mut c_char = unsafe { libc::calloc(size + 1, 1) }.cast();
        if start.is_null() { Err(too_large()) } else { Ok(Self { start, size }) }
    }

    fn bytes(&mut self) -> &mut [u8] {
        // SAFETY: the bytes are initialised, and nothing else points to them.
        unsafe { std::slice::from_raw_parts_mut(self.start.cast(), self.size) }
    }

    /// Hands the buffer to C, which must free it.
    fn into_raw(mut self) -> *mut c_char {
        std::mem::take(&mut self.start)
    }
}

impl Drop for Allocation {
    fn drop(&mut self) {
        unsafe { lcc_free(self.start) }
    }
}
