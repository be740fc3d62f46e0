//! The folder and the addresses that the commands use unless a flag names others.

pub const DATA: &str = "./lcc-data";
pub const HTTP: &str = "127.0.0.1:8470";
pub const UNS: &str = "127.0.0.1:8471";
pub const SERVER_URL: &str = "http://127.0.0.1:8470";
