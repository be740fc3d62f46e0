use crate::{Extracted, NoText, Source};

pub(crate) fn from_text(source: &Source) -> Result<Extracted, NoText> {
    let markdown = String::from_utf8_lossy(source.bytes).into_owned();
    Ok(Extracted { markdown, title: None, language: None })
}

pub(crate) fn from_markdown(source: &Source) -> Result<Extracted, NoText> {
    from_text(source)
}
