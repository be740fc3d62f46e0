//! Writes small PDFs. A page is 600 by 800 points, and has the fonts `/Body`, `/Bold` and `/Code`.

use lcc_markdown::{Extracted, Format, NoText, Selectors, Source};
use md5::{Digest, Md5};

#[derive(Default, Clone)]
pub struct Pdf {
    /// The instructions of each page.
    pub pages: Vec<String>,
    /// The dictionary entries and the content of more streams, whose numbers start at 3.
    pub streams: Vec<(String, String)>,
    /// More entries for each of these dictionaries.
    pub fonts: String,
    pub resources: String,
    pub page: String,
    pub catalog: String,
    pub info: String,
    pub id: &'static str,
    /// The user password, if the streams are to be encrypted.
    pub password: Option<&'static str>,
}

/// Instructions that draw `text` at `x` and `y` from the top left corner.
pub fn text(font: &str, size: u32, x: u32, y: u32, text: &str) -> String {
    format!("BT /{font} {size} Tf {x} {} Td ({text}) Tj ET\n", 800 - y)
}

/// Instructions that draw the lines of `lines` below each other, in the body's font.
pub fn body(x: u32, y: u32, lines: &str) -> String {
    lines.lines().zip((y..).step_by(12)).map(|(line, y)| text("Body", 10, x, y, line)).collect()
}

pub fn page(parts: &[String]) -> Pdf {
    Pdf { pages: vec![parts.concat()], ..Pdf::default() }
}

pub fn extract(bytes: &[u8], language: Option<&str>) -> Result<Extracted, NoText> {
    let source = Source { bytes, format: Format::Pdf, url: None, charset: None, language };
    lcc_markdown::extract(&source, &Selectors::default())
}

impl Pdf {
    pub fn extract(&self) -> Result<Extracted, NoText> {
        extract(&self.bytes(), None)
    }

    pub fn markdown(&self) -> String {
        self.extract().unwrap().markdown
    }

    pub fn bytes(&self) -> Vec<u8> {
        let Self { fonts, resources, page, catalog, info, id, .. } = self;
        let cipher = self.password.map(|password| Cipher::new(password, id));
        let stream = |number: usize, entries: &str, content: &str| {
            let content =
                cipher.as_ref().map_or(content.into(), |cipher| cipher.encrypt(number, content));
            [
                format!("<< {entries} /Length {} >>\nstream\n", content.len()).as_bytes(),
                &content,
                b"\nendstream",
            ]
            .concat()
        };
        let standard: String =
            [("Body", "Helvetica"), ("Bold", "Helvetica-Bold"), ("Code", "Courier")]
                .map(|(key, name)| {
                    format!(
                        "/{key} << /Subtype /Type1 /BaseFont /{name} /Encoding /WinAnsiEncoding >>"
                    )
                })
                .concat();
        let first_page = 3 + self.streams.len();
        let kids: String =
            (0..self.pages.len()).map(|index| format!("{} 0 R ", first_page + 2 * index)).collect();

        let mut objects: Vec<Vec<u8>> = vec![
            format!("<< /Type /Catalog /Pages 2 0 R {catalog} >>").into(),
            format!(
                "<< /Type /Pages /Kids [{kids}] /Count {} /MediaBox [0 0 600 800] \
                 /Resources << /Font << {standard} {fonts} >> {resources} >> >>",
                self.pages.len()
            )
            .into(),
        ];
        for (entries, content) in &self.streams {
            objects.push(stream(objects.len() + 1, entries, content));
        }
        for content in &self.pages {
            let number = objects.len() + 2;
            objects.push(
                format!("<< /Type /Page /Parent 2 0 R /Contents {number} 0 R {page} >>").into(),
            );
            objects.push(stream(number, "", content));
        }
        objects.push(format!("<< {info} >>").into());
        let mut trailer = format!("/Root 1 0 R /Info {} 0 R /ID [({id}) ({id})]", objects.len());
        if let Some(cipher) = &cipher {
            objects.push(cipher.dictionary().into());
            trailer += &format!(" /Encrypt {} 0 R", objects.len());
        }
        file(&objects, &trailer)
    }
}

fn file(objects: &[Vec<u8>], trailer: &str) -> Vec<u8> {
    let size = objects.len() + 1;
    let mut file = b"%PDF-1.7\n".to_vec();
    let mut table = format!("xref\n0 {size}\n0000000000 65535 f \n");
    for (number, object) in (1..).zip(objects) {
        table += &format!("{:010} 00000 n \n", file.len());
        file.extend([format!("{number} 0 obj\n").as_bytes(), object, b"\nendobj\n"].concat());
    }
    let end =
        format!("{table}trailer\n<< /Size {size} {trailer} >>\nstartxref\n{}\n%%EOF\n", file.len());
    [file, end.into()].concat()
}

/// Revision 2 of PDF's standard security handler, which is RC4 with a key of 40 bits.
struct Cipher {
    key: Vec<u8>,
}

impl Cipher {
    const PADDING: &[u8; 32] = b"\x28\xBF\x4E\x5E\x4E\x75\x8A\x41\x64\x00\x4E\x56\xFF\xFA\x01\x08\
                                 \x2E\x2E\x00\xB6\xD0\x68\x3E\x80\x2F\x0C\xA9\xFE\x64\x53\x69\x7A";
    const OWNER: [u8; 32] = [7; 32];
    const PERMISSIONS: i32 = -4;

    fn new(password: &str, id: &str) -> Self {
        let padded = [password.as_bytes(), Self::PADDING].concat();
        let hash = Md5::digest(
            [&padded[..32], &Self::OWNER, &Self::PERMISSIONS.to_le_bytes(), id.as_bytes()].concat(),
        );
        Self { key: hash[..5].to_vec() }
    }

    fn dictionary(&self) -> String {
        let hex = |bytes: &[u8]| bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>();
        let (owner, user) = (hex(&Self::OWNER), hex(&rc4(&self.key, Self::PADDING)));
        format!(
            "<< /Filter /Standard /V 1 /R 2 /P {} /O <{owner}> /U <{user}> >>",
            Self::PERMISSIONS
        )
    }

    fn encrypt(&self, object: usize, content: &str) -> Vec<u8> {
        let key = Md5::digest([&self.key, &object.to_le_bytes()[..3], &[0, 0]].concat());
        rc4(&key[..10], content.as_bytes())
    }
}

fn rc4(key: &[u8], bytes: &[u8]) -> Vec<u8> {
    let mut state: Vec<usize> = (0..256).collect();
    let mut j = 0;
    for i in 0..256 {
        j = (j + state[i] + usize::from(key[i % key.len()])) % 256;
        state.swap(i, j);
    }
    let (mut i, mut j) = (0, 0);
    let encrypt = |byte: &u8| {
        i = (i + 1) % 256;
        j = (j + state[i]) % 256;
        state.swap(i, j);
        byte ^ state[(state[i] + state[j]) % 256] as u8
    };
    bytes.iter().map(encrypt).collect()
}
