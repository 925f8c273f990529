//! The location server, and calls that are routed on what it knows.

use std::process::Command;

use esrp_interop::{
    Http, HttpReply, Invite, Lab, Peer, Received, WebReply, WebServer, free_address, have, listens,
    point, shared, wait_until,
};

use crate::network::{EAST, Network, TRUSTED, WEST, answering, held_at, values};

const WIREMAP: &str = "id,latitude,longitude,radius,country,A1,A2,RD,HNO
(202) 555-0142,,,,US,NE,West,Elm,12
sip:laptop@example.com,40.5,-99.5,10,,,,,
127.0.0.8/30,40.25,-100.25,50,,,,,
";
const LIS: &str = "http.listen = '$HTTP'
lis.wiremap = 'devices.csv'
lis.cells = 'cells.csv'
lis.api_token_file = 'token'
lis.trusted_clients = ['127.0.0.1/32']
boundaries = [{ path = 'squares.geojson', uri = 'sip:{id}@$PSAP', civic = { country = 'US', A1 = 'NE', A2 = '{id}' } }]";
const TOKEN: &str = "Authorization: Bearer 0123456789abcdef";
const STRANGER: &str = "127.0.0.2";
const IMEI: &str = "490154203237518";

fn network(settings: &str) -> Network {
    let lab = Lab::default();
    lab.write("devices.csv", WIREMAP);
    lab.write("cells.csv", "cell,latitude,longitude,radius\n3102600001000002A,40.5,-99.6,2000\n");
    lab.write("token", "0123456789abcdef\n");
    Network::start_in(lab, &format!("{LIS}\n{settings}"))
}

fn url(network: &Network, path: &str) -> String {
    format!("http://{}{path}", network.esrp.http)
}

fn held(url: &str, inside: &str) -> Http {
    let request = format!(
        r#"<locationRequest xmlns="urn:ietf:params:xml:ns:geopriv:held">{inside}</locationRequest>"#
    );
    Http::post(url, "application/held+xml", request)
}

fn device(uri: &str) -> String {
    format!(r#"<device xmlns="urn:ietf:params:xml:ns:geopriv:held:id"><uri>{uri}</uri></device>"#)
}

fn aml(network: &Network, latitude: f64, longitude: f64) -> Http {
    let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_millis();
    let form = format!(
        "v=1&device_imei={IMEI}&location_latitude={latitude}&location_longitude={longitude}\
         &location_accuracy=8&location_time={now}&location_source=gps"
    );
    Http::post(&url(network, "/aml"), "application/x-www-form-urlencoded", form)
}

/// The location URI that the PSAP was given.
#[track_caller]
fn reference(invite: &Received) -> String {
    let found = values(invite, "Geolocation").into_iter().find(|value| value.starts_with("<http"));
    found.expect("no reference").trim_matches(['<', '>']).into()
}

fn anonymous_mobile_call(network: &Network) -> Received {
    let invite = Invite::sos().from("<sip:anonymous@anonymous.invalid>");
    let contact = format!("<sip:caller@{}>", network.caller.address);
    let instance = format!("{contact};+sip.instance=\"<urn:gsma:imei:49015420-323751-0>\"");
    network.place_edited(&invite, |text| text.replace(&contact, &instance))
}

#[track_caller]
fn assert_has(reply: &HttpReply, wanted: &str) {
    assert!(reply.body.contains(wanted), "no {wanted:?} in {reply:?}");
}

#[test]
fn a_desk_phone_reaches_its_county_and_the_psap_gets_the_address() {
    let mut network = network("");
    let invite =
        network.place(&Invite::to("sip:911@example.com").from("<sip:+12025550142@pbx.example>"));
    assert_eq!(invite.routed_to(), "west");
    assert!(values(&invite, "Geolocation")[0].starts_with("<http"));

    network.lab.restart(&mut network.esrp);
    assert_has(&held(&reference(&invite), "").from(STRANGER).send(), "Elm");
    assert_has(&Http::new("GET", &reference(&invite)).from(STRANGER).send(), "Elm");
    assert!(network.lab.esrp(&["held", "dereference", &reference(&invite)]).out.contains("Elm"));
}

#[test]
fn an_early_estimate_routes_an_anonymous_call_and_a_later_fix_is_behind_the_same_uri() {
    let mut network = network("");
    let estimate = format!(
        r#"{{"imei": "{IMEI}", "position": {{"latitude": 40.5, "longitude": -99.4, "radius": 400}}}}"#
    );
    let posted = Http::post(&url(&network, "/estimate"), "application/json", estimate).send();
    assert_eq!(posted.status, 200, "{posted:?}");
    let invite = anonymous_mobile_call(&network);
    assert_eq!(invite.routed_to(), "east");
    let uri = reference(&invite);
    assert_has(&held(&uri, "").send(), "40.5 -99.4");

    assert_eq!(aml(&network, 40.501, -99.402).send().status, 200);
    assert_has(&held(&uri, "").send(), "40.501 -99.402");
    network.lab.restart(&mut network.esrp);
    assert_has(&held(&uri, "").send(), "40.501 -99.402");
}

#[test]
fn a_call_that_cannot_be_located_yet_still_carries_a_reference_for_later() {
    let network = network("routing.default_location = 'geo:40.5,-100.5'");
    let invite = anonymous_mobile_call(&network);
    assert_eq!(invite.routed_to(), "west");
    assert!(values(&invite, "Geolocation")[0].starts_with("<cid:"));
    assert_has(&held(&reference(&invite), "").send(), "locationUnknown");
    assert_eq!(aml(&network, 40.7, -100.7).send().status, 200);
    assert_has(&held(&reference(&invite), "").send(), "40.7 -100.7");
}

#[test]
fn a_subnet_or_a_cell_locates_a_device_that_nothing_else_does() {
    let network = network("");
    Peer::on("127.0.0.9").call(network.esrp.sip, &Invite::sos());
    let invite = network.psap.expect("INVITE");
    assert_eq!(invite.routed_to(), "west");
    let cell = "P-Access-Network-Info: 3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=3102600001000002A";
    assert_eq!(network.route(&Invite::sos().header(cell)), "east");
    let own = cell.replace("002A", "FFFF");
    let both = Invite::sos().header(&own).header(&format!("{cell};network-provided"));
    assert_eq!(network.route(&both), "east");
}

#[test]
fn a_stranger_learns_nobodys_location() {
    let network = network("lis.reference_lifetime = '2s'");
    let ask = |uri| held(&url(&network, "/held"), &device(uri)).from(STRANGER).send().body;
    assert!(ask("sip:laptop@example.com").contains("<error"));
    assert_eq!(ask("sip:laptop@example.com"), ask("sip:nobody@example.com"));
    assert_has(&held(&url(&network, "/held"), "").from(STRANGER).send(), "<error");
    assert_has(&held(&url(&network, "/held"), "").from("127.0.0.9").send(), "40.25 -100.25");
    assert_eq!(aml(&network, 1.0, 1.0).from(STRANGER).send().status, 403);
    assert_eq!(
        Http::new("GET", &url(&network, "/wiremap/sip:laptop@example.com")).send().status,
        401
    );

    let uri = reference(&network.place(&Invite::sos().from("<sip:laptop@example.com>")));
    let (start, token) = uri.rsplit_once('/').unwrap();
    let guessed =
        Http::new("GET", &format!("{start}/{}", token.chars().rev().collect::<String>())).send();
    assert_eq!(guessed.status, 404);
    let expired =
        wait_until(|| Some(Http::new("GET", &uri).send()).filter(|reply| reply.status != 200));
    assert_eq!(
        expired.map(|reply| (reply.status, reply.body)),
        Some((guessed.status, guessed.body))
    );
}

#[test]
fn a_hidden_location_is_exact_only_for_a_psap() {
    let network = network("lis.hide_location = true\nlis.psaps = ['127.0.0.3']");
    let found = network.lab.esrp(&[
        "held",
        "locate",
        &url(&network, "/held"),
        "sip:laptop@example.com",
        "--json",
    ]);
    let uri = found.json()["uris"][0].as_str().unwrap().to_owned();
    let rough = Http::new("GET", &uri).from(STRANGER).send();
    assert!(!rough.body.contains(">40.5 -99.5<"), "{rough:?}");
    let carried = Invite::sos().part("application/pidf+xml", "a@b", rough.body);
    assert_eq!(network.route(&carried), "east");
    assert_has(&Http::new("GET", &uri).from("127.0.0.3").send(), ">40.5 -99.5<");
}

#[test]
fn a_claim_far_from_the_networks_location_is_followed_recorded_and_shown() {
    let mut network = network("");
    let laptop = |position| Invite::sos().from("<sip:laptop@example.com>").at(position);
    let far = laptop(WEST);
    let invite = network.place(&far);
    assert_eq!(invite.routed_to(), "west");
    assert_eq!(values(&invite, "Geolocation")[0], "<cid:here@example.com>");
    assert!(invite.text().contains(&point(WEST)) && invite.text().contains(EAST));
    assert!(network.logged(&far).contains("location_conflict=true"));

    let near = laptop("40.501 -99.5");
    assert_eq!(network.place(&near).parts().found.len(), 2);
    assert!(!network.logged(&near).contains("location_conflict"));
}

#[test]
fn single_entries_are_changed_over_http_and_outlive_a_restart() {
    let mut network = network("");
    let entry = |network: &Network, method, id: &str| {
        Http::new(method, &url(network, &format!("/wiremap/{id}"))).header(TOKEN)
    };
    let moved = entry(&network, "PUT", "+12025550142")
        .body("application/json", r#"{"latitude": 40.5, "longitude": -99.5}"#);
    assert_eq!(moved.send().status, 204);
    assert_eq!(entry(&network, "DELETE", "sip:laptop@example.com").send().status, 204);
    let bad = entry(&network, "PUT", "10.0.0.0/8")
        .body("application/json", r#"{"latitude": 91, "longitude": 1}"#)
        .send();
    assert_eq!((bad.status, bad.body.contains("latitude")), (400, true), "{bad:?}");

    network.lab.restart(&mut network.esrp);
    assert_eq!(network.route(&Invite::sos().from("<tel:+12025550142>")), "east");
    assert_eq!(network.route(&Invite::sos().from("<sip:laptop@example.com>")), "default");
    assert_eq!(entry(&network, "GET", "+12025550142").send().json()["latitude"], 40.5);
}

#[test]
fn a_broken_store_stops_no_call() {
    let lab = Lab::default();
    std::fs::create_dir(lab.path("data")).unwrap();
    lab.write("data/store.sqlite", "not a database, and long enough to be taken for a header");
    let mut network =
        Network::start_in(lab, "http.listen = '$HTTP'\nlis.trusted_clients = '127.0.0.1'");
    network.esrp.line_with("store.sqlite");
    assert_eq!(aml(&network, 40.5, -99.5).send().status, 200);
    assert_eq!(anonymous_mobile_call(&network).routed_to(), "east");
    assert_eq!(network.lab.esrp(&["check", "-c", network.esrp.config.to_str().unwrap()]).code, 1);
}

#[test]
fn a_proxy_with_no_map_follows_the_routing_information_of_its_lis() {
    let lis = network("");
    let proxy = Network::start(&format!("boundaries = []\nlis.servers = '{}'", url(&lis, "/held")));
    proxy.dial(&Invite::sos().from("<sip:laptop@example.com>"));
    let invite = lis.psap.expect("INVITE");
    assert_eq!(invite.routed_to(), "east");
    assert!(reference(&invite).starts_with(&url(&lis, "/location/")));
}

/// A location server whose `settings` say how it maps.
fn lis_with(settings: &str) -> Network {
    let lab = Lab::default();
    lab.write("devices.csv", WIREMAP);
    let lis = "lis.wiremap = 'devices.csv'\nlis.trusted_clients = ['127.0.0.1/32']";
    Network::start_in(lab, &format!("http.listen = '$HTTP'\n{lis}\n{settings}"))
}

#[test]
fn a_lis_whose_lost_server_hangs_still_gives_the_location_in_time() {
    let lost = answering(WebReply::Hang);
    let lis = lis_with(&format!(
        "boundaries = []\nlost.servers = '{}'\ndeadlines.location = '200ms'",
        lost.url("/lost")
    ));
    let proxy = Network::start(&format!("lis.servers = '{}'", url(&lis, "/held")));
    assert_eq!(proxy.route(&Invite::sos().from("<sip:laptop@example.com>")), "east");
}

#[test]
fn routing_information_comes_from_the_server_that_a_coverage_region_names() {
    if !have("dnsmasq") {
        return;
    }
    let (lab, ecrf) = (Lab::default(), network(""));
    let record =
        format!("naptr-record=ecrf.lost.test,100,10,u,LoST:http,!.*!{}!", url(&ecrf, "/lost"));
    let (_dns, address) = lab.dnsmasq(&[record]);
    let region = "boundaries = [{ path = 'squares.geojson', server = 'ecrf.lost.test' }]";
    let lis = lis_with(&format!("{region}\ndns.servers = '{address}'"));
    let routing = "<requestRoutingInformation xmlns='urn:ietf:params:xml:ns:geopriv:held:ri'/>";
    let inside = device("sip:laptop@example.com") + routing;
    assert_has(&held(&url(&lis, "/held"), &inside).send(), "<dest>sip:east@");
}

#[test]
fn a_lis_is_discovered_from_the_callers_address_and_guarded_like_any_url() {
    if !have("dnsmasq") {
        return;
    }
    let (lab, lis) = (Lab::default(), WebServer::start(|_| held_at(EAST)));
    let record =
        format!("naptr-record=100.51.198.in-addr.arpa,100,10,u,LIS:HELD,!.*!{}!", lis.url("/held"));
    let (_dns, address) = lab.dnsmasq(&[record]);
    let settings = format!("lis.discover = true\ndns.servers = '{address}'\n{TRUSTED}");
    // Resolvers answer for loopback addresses themselves, so a trusted hop names another one.
    let invite = Invite::sos().header("Via: SIP/2.0/UDP 198.51.100.7;branch=z9hG4bKphone");
    assert_eq!(Network::start(&format!("{settings}\nfetch.allow = []")).route(&invite), "default");
    assert_eq!(lis.connections(), 0);
    assert_eq!(Network::start(&settings).route(&invite), "east");
    assert!(lis.requests()[0].body.contains(">198.51.100.7</ip>"));
}

#[test]
fn held_check_names_the_rows_that_lost_cannot_place() {
    let network = network("");
    let check = |config: &std::path::Path| {
        network.lab.esrp(&["held", "check", "-c", config.to_str().unwrap()])
    };
    assert_eq!(check(&network.esrp.config).code, 0);
    network.lab.write("devices.csv", format!("{WIREMAP}2025550143,,,,US,NE,North,Oak,1\n"));
    let remote =
        format!("lis.wiremap = 'devices.csv'\nlost.servers = '{}'", url(&network, "/lost"));
    for config in [network.esrp.config.clone(), network.lab.configure("remote.toml", &remote)] {
        let ran = check(&config);
        assert_eq!((ran.code, ran.out.lines().count()), (1, 1), "{ran:?}");
        assert!(ran.out.contains("row 5: no PSAP"), "{ran:?}");
    }
}

#[test]
fn answers_are_valid_held() {
    let (Some(schema), true) = (shared("schemas/held.xsd"), have("xmllint")) else { return };
    let network = network("");
    let mut xmllint = Command::new("xmllint");
    xmllint.args(["--nonet", "--noout", "--schema"]).arg(schema);
    for (name, inside) in
        [("found", device("tel:+12025550142")), ("unknown", device("tel:+1")), ("bad", "<".into())]
    {
        xmllint.arg(network.lab.write(name, held(&url(&network, "/held"), &inside).send().body));
    }
    let verdict = network.lab.run(&mut xmllint);
    assert_eq!(verdict.code, 0, "{verdict:?}");
}

#[test]
fn kamailio_queries_and_dereferences() {
    if !have("kamailio") {
        return;
    }
    let (network, address) = (network(""), free_address());
    let definitions = [
        format!("UDP_PORT={}", address.port()),
        format!("HELD=\"held=>{}\"", url(&network, "/held")),
    ];
    let kamailio = network.lab.kamailio("held-client.cfg", &definitions, 32);
    assert!(listens("udp", address), "{}", kamailio.output());
    network.caller.call(address, &Invite::sos().method("MESSAGE").from("<sip:laptop@example.com>"));
    assert!(network.caller.expect_status(200).text().contains(EAST));
    network.caller.call(address, &Invite::sos().method("MESSAGE").from("<sip:nobody@example.com>"));
    network.caller.expect_status(404);
}
