//! What each element means for the text in it.

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Text,
    /// Shows no text of the page: a script, a control, an embedded object.
    Unshown,

    Inline,
    Link,
    Emphasis,
    Strong,
    Struck,
    Code,
    Math,
    Image,
    LineBreak,

    Block,
    Paragraph,
    Heading(u8),
    CodeBlock,
    Quote,
    List,
    Item,
    Term,
    Rule,
    Table,
    Row,
    Cell,
}

impl Kind {
    pub fn of(name: &str) -> Self {
        match name {
            "a" => Self::Link,
            "em" | "i" => Self::Emphasis,
            "strong" | "b" => Self::Strong,
            "del" | "s" | "strike" => Self::Struck,
            "code" | "kbd" | "samp" | "tt" => Self::Code,
            "math" => Self::Math,
            "img" => Self::Image,
            "br" => Self::LineBreak,
            "p" => Self::Paragraph,
            "h1" | "h2" | "h3" | "h4" | "h5" | "h6" => Self::Heading(name.as_bytes()[1] - b'0'),
            "pre" | "listing" | "xmp" | "plaintext" => Self::CodeBlock,
            "blockquote" => Self::Quote,
            "ul" | "ol" | "menu" | "dir" => Self::List,
            "li" => Self::Item,
            "dt" => Self::Term,
            "hr" => Self::Rule,
            "table" => Self::Table,
            "tr" => Self::Row,
            "td" | "th" => Self::Cell,
            "address" | "article" | "aside" | "body" | "caption" | "center" | "dd" | "details"
            | "dialog" | "div" | "dl" | "fieldset" | "figcaption" | "figure" | "footer"
            | "form" | "header" | "hgroup" | "html" | "legend" | "main" | "nav" | "search"
            | "section" | "summary" | "tbody" | "tfoot" | "thead" => Self::Block,
            "annotation" | "annotation-xml" | "audio" | "canvas" | "datalist" | "embed"
            | "head" | "iframe" | "input" | "map" | "noembed" | "noframes" | "object" | "rp"
            | "script" | "select" | "style" | "svg" | "textarea" | "title" | "video" => {
                Self::Unshown
            }
            _ => Self::Inline,
        }
    }

    /// True if the element begins a new line.
    pub fn is_block(self) -> bool {
        use Kind::*;
        !matches!(
            self,
            Text | Unshown
                | Inline
                | Link
                | Emphasis
                | Strong
                | Struck
                | Code
                | Math
                | Image
                | LineBreak
        )
    }

    pub fn is_heading(self) -> bool {
        matches!(self, Self::Heading(_))
    }
}
