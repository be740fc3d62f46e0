//! The flags that a cache and a front share: who reaches it, and what it may reach.

use std::net::SocketAddr;

use ipnet::IpNet;
use lcc_model::units;

use crate::addresses::{base_url, listen_address};
use crate::defaults;
use crate::settings::Setting;

#[derive(clap::Args)]
pub struct Access {
    /// Where to take providers' notices
    #[arg(long, value_name = "ADDR", env = "LCC_UNS", default_value = defaults::UNS, value_parser = listen_address)]
    pub uns: SocketAddr,

    /// Allow requests to a loopback or private network, such as 127.0.0.0/8
    #[arg(long, value_name = "CIDR", env = "LCC_ALLOW_NET", value_delimiter = ',', value_parser = IpNet::read)]
    pub allow_net: Vec<IpNet>,

    /// Let anyone read, without a token
    #[arg(long, env = "LCC_PUBLIC_READ", value_parser = units::parse_flag)]
    pub public_read: bool,

    /// The address at which others reach this server [default: the bound HTTP address]
    #[arg(long, value_name = "URL", env = "LCC_PUBLIC_URL", value_parser = base_url)]
    pub public_url: Option<String>,
}
