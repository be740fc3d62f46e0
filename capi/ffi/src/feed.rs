//! The functions that read the feed: selecting, iterating, and getting the cursor.

use std::ffi::{CString, c_char};
use std::{ptr, sync::Arc, time::Duration};

use tokio::runtime::Runtime;

use crate::arguments::{out_parameter, required, text};
use crate::c_string::c_string;
use crate::change::{Change, Strings};
use crate::handle::{close, handle};
use crate::status::{Status, guarded};
use crate::{Cache, Selection, selection};

/// A reader's place among the selected changes.
pub struct Feed {
    feed: lcc_capi::Feed,
    /// The latest change, which C may still be reading. The same goes for `strings` and `cursor`.
    change: Option<Change>,
    strings: Strings,
    cursor: CString,
    runtime: Arc<Runtime>,
}

/// Begins to read the changes after `cursor`, or from the start if that is NULL or "".
/// A NULL `selection` is everything. The cache first sees them both in lcc_next().
#[unsafe(no_mangle)]
pub unsafe extern "C" fn lcc_select(
    cache: *const Cache,
    selection: *const Selection,
    cursor: *const c_char,
    feed: *mut *mut Feed,
) -> Status {
    guarded(|| {
        let feed = unsafe { out_parameter("feed", feed, ptr::null_mut()) }?;
        let Cache { client, runtime } = required("cache", unsafe { cache.as_ref() })?;
        let selection = unsafe { selection::read(selection) }?;
        let cursor = unsafe { text("cursor", cursor) }?.map(str::trim);
        let since = cursor.filter(|cursor| !cursor.is_empty()).map(String::from);
        *feed = handle(Feed {
            feed: lcc_capi::Feed::new(client.clone(), selection, since),
            change: None,
            strings: Strings::default(),
            cursor: CString::default(),
            runtime: runtime.clone(),
        });
        Ok(Status::LccOk)
    })
}

/// Gives the next change, or LCC_END if none comes within `wait_ms` milliseconds. It may be
/// called again after LCC_END or a failure. The change lasts until the feed's next lcc_next()
/// or lcc_feed_close(). If the cache is still silent three seconds after the wait, or 20 without
/// one, it gives LCC_TRY_LATER, and the next call goes on with that request.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn lcc_next(
    feed: *mut Feed,
    wait_ms: u32,
    change: *mut *const Change,
) -> Status {
    guarded(|| {
        let change = unsafe { out_parameter("change", change, ptr::null()) }?;
        let this = required("feed", unsafe { feed.as_mut() })?;
        let next = this.feed.next(Duration::from_millis(wait_ms.into()));
        let Some(next) = this.runtime.block_on(next)? else { return Ok(Status::LccEnd) };
        *change = this.change.insert(this.strings.convert(next));
        Ok(Status::LccOk)
    })
}

/// Gives the cursor with which lcc_select() resumes after the last change that was given.
/// Save it once that change is dealt with. Resuming never skips a change, but may repeat some.
/// Except after LCC_END, this may take a request to the cache. The cursor lasts until the feed's
/// next lcc_cursor() or lcc_feed_close().
#[unsafe(no_mangle)]
pub unsafe extern "C" fn lcc_cursor(feed: *mut Feed, cursor: *mut *const c_char) -> Status {
    guarded(|| {
        let cursor = unsafe { out_parameter("cursor", cursor, ptr::null()) }?;
        let this = required("feed", unsafe { feed.as_mut() })?;
        this.cursor = c_string(this.runtime.block_on(this.feed.cursor())?.unwrap_or_default());
        *cursor = this.cursor.as_ptr();
        Ok(Status::LccOk)
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn lcc_feed_close(feed: *mut Feed) {
    unsafe { close(feed) }
}
