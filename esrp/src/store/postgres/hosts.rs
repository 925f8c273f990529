//! A URL with several hosts, as several with one each.
//!
//! `tokio_postgres` bounds only a host's TCP connection. It would wait for ever for a host that
//! accepts one and then hangs, and never come to the next.

use tokio_postgres::Config;
use tokio_postgres::config::{Host, LoadBalanceHosts};

/// In the order in which to try them.
pub(super) fn one_by_one(all: &Config) -> Vec<Config> {
    let (hosts, addresses, ports) = (all.get_hosts(), all.get_hostaddrs(), all.get_ports());
    let count = hosts.len().max(addresses.len());
    let fits = |length: usize| length == 0 || length == count;
    // Lists that do not match are left for the library to complain of.
    let is_sound =
        fits(hosts.len()) && fits(addresses.len()) && (ports.len() == 1 || fits(ports.len()));
    if count < 2 || !is_sound {
        return vec![all.clone()];
    }
    let single = |position: usize| {
        let mut one = without_hosts(all);
        match hosts.get(position) {
            Some(Host::Tcp(name)) => set(&mut one, Some(name.as_str()), Config::host),
            Some(Host::Unix(path)) => set(&mut one, Some(path.as_path()), Config::host_path),
            None => {}
        }
        set(&mut one, addresses.get(position).copied(), Config::hostaddr);
        set(&mut one, ports.get(position).or(ports.first()).copied(), Config::port);
        one
    };
    let mut each: Vec<Config> = (0..count).map(single).collect();
    if all.get_load_balance_hosts() == LoadBalanceHosts::Random {
        fastrand::shuffle(&mut each);
    }
    each
}

/// A `Config` cannot be made to forget a host, so all else is copied.
fn without_hosts(all: &Config) -> Config {
    let mut rest = Config::new();
    rest.ssl_mode(all.get_ssl_mode())
        .ssl_negotiation(all.get_ssl_negotiation())
        .channel_binding(all.get_channel_binding())
        .target_session_attrs(all.get_target_session_attrs())
        .load_balance_hosts(all.get_load_balance_hosts())
        .keepalives(all.get_keepalives())
        .keepalives_idle(all.get_keepalives_idle());
    set(&mut rest, all.get_user(), Config::user);
    set(&mut rest, all.get_password(), Config::password);
    set(&mut rest, all.get_dbname(), Config::dbname);
    set(&mut rest, all.get_options(), Config::options);
    set(&mut rest, all.get_application_name(), Config::application_name);
    set(&mut rest, all.get_connect_timeout().copied(), Config::connect_timeout);
    set(&mut rest, all.get_tcp_user_timeout().copied(), Config::tcp_user_timeout);
    set(&mut rest, all.get_keepalives_interval(), Config::keepalives_interval);
    set(&mut rest, all.get_keepalives_retries(), Config::keepalives_retries);
    rest
}

fn set<T>(config: &mut Config, value: Option<T>, setter: fn(&mut Config, T) -> &mut Config) {
    if let Some(value) = value {
        setter(config, value);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_host_keeps_every_other_setting() {
        let config = |hosts: &str| {
            let url = format!(
                "postgres://u:p@{hosts}/d?options=o&application_name=n&sslmode=require\
                 &sslnegotiation=direct&channel_binding=require&target_session_attrs=read-write\
                 &connect_timeout=1&tcp_user_timeout=2&keepalives=0&keepalives_idle=3\
                 &keepalives_interval=4&keepalives_retries=5"
            );
            url.parse::<Config>().unwrap()
        };
        assert_eq!(one_by_one(&config("a:1,b")), [config("a:1"), config("b")]);
    }
}
