//! Someone who uses the web pages: with cookies, and by following redirects.

use std::collections::BTreeMap;

use reqwest::{Method, Url};

use super::{Cache, Provider, http};

/// A browser without a screen. A clone has the cookies that were there when it was made.
#[derive(Clone)]
pub struct Visitor {
    base: Url,
    cookies: BTreeMap<String, String>,
    /// The page that it was last shown, with its address and its status.
    pub page: String,
    pub address: Url,
    pub status: u16,
}

impl Visitor {
    pub fn of(cache: &Cache) -> Self {
        let base: Url = cache.url("/").parse().unwrap();
        Self {
            address: base.clone(),
            base,
            cookies: BTreeMap::new(),
            page: String::new(),
            status: 0,
        }
    }

    pub async fn operator(cache: &Cache) -> Self {
        let mut visitor = Self::of(cache);
        visitor.post("operator", &[("do", "log-in"), ("token", &cache.token)]).await;
        assert_eq!(visitor.status, 200, "{}", visitor.page);
        visitor
    }

    pub async fn provider(cache: &Cache, Provider { id, password, .. }: &Provider) -> Self {
        let mut visitor = Self::of(cache);
        visitor.post("login", &[("id", id), ("password", password)]).await;
        assert_eq!(visitor.status, 200, "{}", visitor.page);
        visitor
    }

    pub async fn get(&mut self, path: &str) -> &Self {
        self.go(Method::GET, self.base.join(path).unwrap(), String::new()).await
    }

    /// Sends a form, with the form token of the page that it is on.
    pub async fn post(&mut self, path: &str, fields: &[(&str, &str)]) -> &Self {
        let token = self.page.split(r#"name="form_token" value=""#).nth(1).map(|rest| &rest[..64]);
        let mut body = url::form_urlencoded::Serializer::new(String::new());
        let body =
            body.extend_pairs(fields).extend_pairs(token.map(|it| ("form_token", it))).finish();
        self.go(Method::POST, self.base.join(path).unwrap(), body).await
    }

    /// Follows the first link whose text begins like this.
    pub async fn click(&mut self, text: &str) -> &Self {
        let before = self
            .page
            .split_once(&format!(r#"">{text}"#))
            .unwrap_or_else(|| panic!("{}", self.page))
            .0;
        let target = before.rsplit_once(r#"href=""#).unwrap().1.replace("&#38;", "&");
        self.go(Method::GET, self.address.join(&target).unwrap(), String::new()).await
    }

    /// The text at the start of the element with this id.
    #[track_caller]
    pub fn text_of(&self, id: &str) -> String {
        let rest = self
            .page
            .split_once(&format!(r#" id="{id}""#))
            .unwrap_or_else(|| panic!("{}", self.page))
            .1;
        rest.split(['>', '<']).nth(1).unwrap().into()
    }

    #[track_caller]
    pub fn shows(&self, text: &str) -> &Self {
        assert!(self.page.contains(text), "{text:?} is not in {}", self.content());
        self
    }

    #[track_caller]
    pub fn lacks(&self, text: &str) -> &Self {
        assert!(!self.content().contains(text), "{text:?} is in {}", self.content());
        self
    }

    #[track_caller]
    pub fn has_status(&self, status: u16) -> &Self {
        assert_eq!(self.status, status, "{}", self.content());
        self
    }

    fn content(&self) -> &str {
        self.page.split_once("<body>").map_or(&self.page, |(_, body)| body)
    }

    async fn go(&mut self, mut method: Method, mut url: Url, mut body: String) -> &Self {
        loop {
            let cookies: String =
                self.cookies.iter().map(|(name, value)| format!("{name}={value}; ")).collect();
            let request =
                http().request(method, url.clone()).header("accept", "text/html,*/*;q=0.8");
            let response = request.header("cookie", cookies).body(body).send().await.unwrap();
            for cookie in response.headers().get_all("set-cookie") {
                let (name, value) =
                    cookie.to_str().unwrap().split(';').next().unwrap().split_once('=').unwrap();
                self.cookies.insert(name.into(), value.into());
            }
            let Some(next) = response.headers().get("location") else {
                (self.address, self.status) = (url, response.status().as_u16());
                self.page = response.text().await.unwrap();
                return self;
            };
            (method, url, body) =
                (Method::GET, url.join(next.to_str().unwrap()).unwrap(), String::new());
        }
    }
}
