//! How the values that JSON carries as text appear in the OpenAPI document.

use utoipa::openapi::{ObjectBuilder, RefOr, Schema, Type};

use crate::{
    Channel, DocumentUrl, FullSetReason, Md5, MediaPattern, MediaType, MirrorName, Prefix,
    ProviderId, ReleaseId, Rendition, Sha256, SubscriptionId, Timeout, WebUrl,
};

/// Describes each type as a string with an example, and tests that the example is valid.
macro_rules! texts {
    ($($type:ident $description:literal, as in $example:literal $(, $pattern:literal)?;)+) => {
        $(
            impl utoipa::ToSchema for $type {}

            impl utoipa::PartialSchema for $type {
                fn schema() -> RefOr<Schema> {
                    let text = ObjectBuilder::new().schema_type(Type::String);
                    text.description(Some($description)).examples([$example])
                        $(.pattern(Some($pattern)))?.into()
                }
            }
        )+

        #[test]
        fn each_example_is_valid() {
            $(assert_eq!($example.parse::<$type>().unwrap().to_string(), $example);)+
        }
    };
}

texts! {
    ProviderId "A provider's number", as in "1", "^[0-9]+$";
    SubscriptionId "A subscription's id", as in "1f0c3a9e5b7d2468", "^[0-9a-f]+$";
    ReleaseId "A release's number and tag", as in "7-3fa2c1d9", "^[0-9]+-[0-9a-f]{8}$";
    Md5 "In hex", as in "d41d8cd98f00b204e9800998ecf8427e", "^[0-9a-f]{32}$";
    Sha256 "In hex", as in "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855", "^[0-9a-fA-F]{64}$";
    WebUrl "An http or https URL", as in "https://example.org/a.html";
    DocumentUrl "A URL, or an opaque id such as `urn:isbn:…`", as in "https://example.org/a.html";
    Prefix "A site, or a folder of one", as in "https://example.org/";
    MediaType "In lower case, without parameters", as in "text/html";
    MediaPattern "A media type or a family of them, or several with commas", as in "text/*";
    MirrorName "1 to 200 printable bytes", as in "web-1";
    Timeout "How long a quorum may take", as in "10m";
    Channel "How changes are delivered", as in "webhook", "^(webhook|email|purge|websub)$";
    Rendition "The documents' own bytes, or their text", as in "markdown", "^(bytes|markdown)$";
    FullSetReason "Why the cache wants a full set", as in "cache crash";
}
