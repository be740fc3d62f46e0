//! The filters that C passes in, in a struct to which later versions can add fields.

use std::{ffi::c_char, mem::offset_of, ptr, slice};

use jiff::Timestamp;
use lcc_model::time::parse_typed;

use crate::arguments::{parsed, text};
use crate::status::Failure;

/// Filters, all of which must match. A NULL field is no filter. Begin with
/// `lcc_selection selection = {.struct_size = sizeof selection};`
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Selection {
    /// Tells a later version of the library which fields the program knows.
    pub struct_size: usize,
    pub provider: *const c_char,
    /// The start of the URL.
    pub prefix: *const c_char,
    pub url: *const c_char,
    /// A media type such as "text/html". A star after the slash matches any.
    pub mime: *const c_char,
    pub subtype: *const c_char,
    /// A time such as "2026-12-01" or "2026-12-01T08:00+01:00", or an age such as "7d".
    pub changed_after: *const c_char,
    /// "markdown" reads each document's text, and only the changes to that. NULL is "bytes".
    pub rendition: *const c_char,
}

/// The `struct_size` of the first release.
const MIN_STRUCT_SIZE: usize = offset_of!(Selection, rendition);

/// The largest `struct_size` that is believed. A larger one means that the field was never set.
const MAX_STRUCT_SIZE: usize = 4096;

/// Checks and converts a selection from C. NULL selects everything.
pub(crate) unsafe fn read(at: *const Selection) -> Result<lcc_capi::Selection, Failure> {
    if at.is_null() {
        return Ok(lcc_capi::Selection::default());
    }
    // SAFETY: every version of the struct begins with its size, and has that many bytes.
    let size = unsafe { at.cast::<usize>().read() };
    if !(MIN_STRUCT_SIZE..=MAX_STRUCT_SIZE).contains(&size) {
        return Err(Failure::invalid("struct_size", "set it to sizeof(lcc_selection)"));
    }
    let bytes = unsafe { slice::from_raw_parts(at.cast::<u8>(), size) };
    // Ignoring a later version's filter would select too much.
    if bytes.iter().skip(size_of::<Selection>()).any(|byte| *byte != 0) {
        return Err(Failure::invalid("selection", "it sets a field that needs a newer liblcc"));
    }
    unsafe {
        // The fields that an earlier version of the struct lacks stay NULL.
        let mut whole: Selection = std::mem::zeroed();
        let known = size.min(size_of::<Selection>()) / size_of::<usize>();
        ptr::copy_nonoverlapping(at.cast::<usize>(), (&raw mut whole).cast(), known);
        let Selection { provider, prefix, url, mime, subtype, changed_after, rendition, .. } =
            whole;
        let time = text("changed_after", changed_after)?;
        let time = time.map(|time| parse_typed(time, Timestamp::now())).transpose();
        let mut selection = lcc_capi::Selection::default();
        selection.provider = parsed("provider", provider)?;
        selection.prefix = parsed("prefix", prefix)?;
        selection.url = parsed("url", url)?;
        selection.mime = parsed("mime", mime)?;
        selection.subtype = parsed("subtype", subtype)?;
        selection.rendition = parsed("rendition", rendition)?.unwrap_or_default();
        selection.changed_after = time.map_err(|why| Failure::invalid("changed_after", why))?;
        Ok(selection)
    }
}
