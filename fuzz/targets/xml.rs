//! Both XML readers give the same result however their input is split.

#![no_main]

use lcc_xml_schemas::{ReplyReader, RequestReader};

/// Everything that a reader gives, and how it ends.
macro_rules! transcript {
    ($Reader:ty, $pieces:expr) => {
        'read: {
            let (mut reader, mut items) = (<$Reader>::new(), Vec::new());
            for piece in $pieces {
                reader.feed(piece);
                while let Some(item) = reader.read().transpose() {
                    match item {
                        Ok(item) => items.push(format!("{item:?}")),
                        Err(error) => break 'read (items, Err(error)),
                    }
                }
            }
            (items, Ok(reader.is_between_messages()))
        }
    };
}

fn split<'x>(mut xml: &'x [u8], sizes: &[u8]) -> impl Iterator<Item = &'x [u8]> {
    sizes.iter().cycle().map_while(move |size| {
        let size = xml.len().min(usize::from(size % 32) + 1);
        xml.split_off(..size).filter(|piece| !piece.is_empty())
    })
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((xml, sizes)) = input.split_last_chunk::<4>() else { return };
    assert_eq!(transcript!(RequestReader, [xml]), transcript!(RequestReader, split(xml, sizes)));
    assert_eq!(transcript!(ReplyReader, [xml]), transcript!(ReplyReader, split(xml, sizes)));
});
