//! The title and the language that a PDF declares.

use hayro_syntax::{
    Pdf,
    object::{self, Dict, Stream},
};

use super::text::{decode_string, normalize};
use crate::labels;

/// The title in the Info dictionary, or else in the XMP metadata, or else `first_heading`.
pub(super) fn title(pdf: &Pdf, first_heading: Option<&str>) -> Option<String> {
    let declared = [pdf.metadata().title.as_deref().map(decode_string), xmp_title(pdf)];
    let mut declared = declared.into_iter().flatten().map(|title| one_line(&title));
    declared.find(|title| !is_placeholder(title)).or(first_heading.map(one_line))
}

/// The catalog's language, or else that of the response.
pub(super) fn language(pdf: &Pdf, of_response: Option<&str>) -> Option<String> {
    let declared = catalog(pdf).and_then(|catalog| catalog.get::<object::String>("Lang"));
    let declared = declared.and_then(|tag| labels::language(&decode_string(tag.as_bytes())));
    declared.or_else(|| labels::language(of_response?))
}

fn catalog(pdf: &Pdf) -> Option<Dict<'_>> {
    pdf.xref().get(pdf.xref().root_id())
}

/// The first alternative of `dc:title`. Every maker uses these customary prefixes.
fn xmp_title(pdf: &Pdf) -> Option<String> {
    let xmp = catalog(pdf)?.get::<Stream>("Metadata")?.decoded_data().ok()?;
    let xmp = String::from_utf8_lossy(&xmp);
    let title = element(element(&xmp, "dc:title")?, "rdf:li")?;
    Some(quick_xml::escape::unescape(title).ok()?.into_owned())
}

fn element<'a>(xml: &'a str, name: &str) -> Option<&'a str> {
    let (_, from_start_tag) = xml.split_once(&format!("<{name}"))?;
    let (start_tag, content) = from_start_tag.split_once('>')?;
    let (content, _) = content.split_once(&format!("</{name}"))?;
    (!start_tag.ends_with('/')).then_some(content)
}

/// True for what a program fills in when the author gave no title, such as the file's name.
fn is_placeholder(title: &str) -> bool {
    const EXTENSIONS: &[&str] =
        &["doc", "docx", "dvi", "html", "indd", "odt", "pdf", "ps", "rtf", "tex"];
    let title = title.to_lowercase();
    matches!(title.as_str(), "" | "untitled" | "(anonymous)" | "about:blank")
        || title.starts_with("microsoft word - ")
        || title.rsplit_once('.').is_some_and(|(_, extension)| EXTENSIONS.contains(&extension))
}

fn one_line(text: &str) -> String {
    labels::title(&normalize(text)).unwrap_or_default()
}
