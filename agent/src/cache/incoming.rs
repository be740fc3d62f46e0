//! The one interface through which replies are read, from a socket or from an HTTP response.

use std::io;

use lcc_xml_schemas::ReplyReader;

/// Where the bytes of a reply come from.
pub trait Incoming {
    /// Feeds `reader` the next bytes. False at the end of the stream.
    async fn fill(&mut self, reader: &mut ReplyReader) -> io::Result<bool>;
}
