use crate::{Extracted, NoText, Source};

pub(crate) fn extract(_: &Source) -> Result<Extracted, NoText> {
    Err(NoText::Scanned)
}
