//! The fields of the built-in index, and opening a folder that has them.

use std::path::Path;

use lcc_io::{At, files::if_present};
use tantivy::schema::{
    FAST, Field, IndexRecordOption, STORED, Schema, TextFieldIndexing, TextOptions,
};
use tantivy::{Index, TantivyDocument};

use super::directory::{META, SharedDirectory};
use super::fault;
use super::terms::{self, Language};
use crate::Error;
use crate::page::{Record, short_hash};
use crate::target::Checkpoint;

/// The name of the column that is the same for all sections of one URL.
pub const GROUP: &str = "group";
/// The name of the column with a section's place in its page.
pub const POSITION: &str = "position";
const TOKENIZER: &str = "lcc";

#[derive(Clone)]
pub struct Fields {
    pub schema: Schema,
    /// The page's id.
    pub page: Field,
    /// The page's id and fingerprint, in its first section only.
    pub stamp: Field,
    /// The page's URL, and that at which people see it.
    pub address: Field,
    pub language: Field,
    /// The uses that the site refuses.
    pub refuses: Field,
    pub title: Field,
    pub heading: Field,
    /// The headings above the section's own.
    pub parents: Field,
    /// The terms that the text defines.
    pub defined: Field,
    pub text: Field,
    /// The whole record, as JSON.
    pub record: Field,
    group: Field,
    position: Field,
}

impl Fields {
    pub fn new() -> Self {
        let indexed = |it: TextFieldIndexing| TextOptions::default().set_indexing_options(it);
        let whole =
            indexed(TextFieldIndexing::default().set_tokenizer("raw").set_fieldnorms(false));
        let words = TextFieldIndexing::default().set_tokenizer(TOKENIZER);
        let words = words.set_index_option(IndexRecordOption::WithFreqsAndPositions);
        let mut builder = Schema::builder();
        let [page, stamp, address, language, refuses] =
            ["page", "stamp", "address", "language", "refuses"]
                .map(|name| builder.add_text_field(name, whole.clone()));
        let [title, heading, parents, text] = ["title", "heading", "parents", "text"]
            .map(|name| builder.add_text_field(name, indexed(words.clone())));
        // A long list of definitions says no less about each of its terms.
        let defined = builder.add_text_field("defined", indexed(words.set_fieldnorms(false)));
        let record = builder.add_text_field("lcc_record", STORED);
        let [group, position] = [GROUP, POSITION].map(|name| builder.add_u64_field(name, FAST));
        let schema = builder.build();
        Self {
            schema,
            page,
            stamp,
            address,
            language,
            refuses,
            title,
            heading,
            parents,
            defined,
            text,
            record,
            group,
            position,
        }
    }

    /// What is indexed of a record, but for its page's id and stamp.
    pub fn document(&self, record: &Record) -> TantivyDocument {
        let (mut document, language) = (TantivyDocument::new(), Language::of_tag(record.language));
        let mut add = |field, text: &str| document.add_text(field, language.mark(text));
        add(self.title, record.title.unwrap_or_default());
        add(self.heading, record.heading.unwrap_or_default());
        record.headings.iter().rev().skip(1).for_each(|heading| add(self.parents, heading));
        record.terms.iter().for_each(|term| add(self.defined, term));
        add(self.text, record.text);

        document.add_text(self.language, language.code());
        document.add_text(self.address, record.page);
        document.add_text(self.address, record.url.split('#').next().unwrap_or_default());
        if !record.ai_input {
            document.add_text(self.refuses, "ai-input");
        }
        document.add_text(self.record, serde_json::json!(record).to_string());
        document.add_u64(self.group, u64::from_be_bytes(short_hash(record.page.as_str())));
        document.add_u64(self.position, record.position as u64);
        document
    }

    /// Opens the index in a folder. Returns `None` if the folder has no list of segments.
    pub fn open(&self, folder: &Path) -> Result<Option<Index>, Error> {
        if if_present(folder.join(META).metadata()).at("read", folder)?.is_none() {
            return Ok(None);
        }
        let index = Index::open(SharedDirectory::open(folder)?).map_err(|it| fault(folder, it))?;
        let payload = index.load_metas().map_err(|it| fault(folder, it))?.payload;
        payload.as_deref().map(Checkpoint::read).transpose()?;
        if index.schema() != self.schema {
            return Err(Error::ForeignFolder(folder.into()));
        }
        Ok(Some(with_tokenizer(index)))
    }

    /// Makes an empty index, in place of any that the folder has.
    pub fn create(&self, folder: &Path) -> Result<Index, Error> {
        let made =
            Index::create(SharedDirectory::open(folder)?, self.schema.clone(), Default::default());
        made.map(with_tokenizer).map_err(|error| fault(folder, error))
    }
}

fn with_tokenizer(index: Index) -> Index {
    index.tokenizers().register(TOKENIZER, terms::Tokenizer);
    index
}
