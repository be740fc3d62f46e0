use crate::{Extracted, NoText, Selectors, Source};

pub(crate) fn extract(source: &Source, _: &Selectors) -> Result<Extracted, NoText> {
    crate::plain::from_text(source)
}
