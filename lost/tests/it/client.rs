use std::time::{Duration, UNIX_EPOCH};

use esrp_lost::{Exception, Outcome, Query, ServiceUrn, Transport};
use esrp_pidf_lo::{Location, Shape};
use tokio::time::Instant;

use crate::{maps::*, servers::*};

const HERE: [f64; 2] = [10.5, 50.5];

/// The name in the answer or "", the attempts as text, and the milliseconds taken.
async fn run(
    urls: &[&str],
    service: &str,
    location: Location,
    script: impl Fn(&str, &str) -> Act + Sync,
) -> (String, Vec<String>, u128) {
    let start = Instant::now();
    let Outcome { answer, attempts, .. } =
        ask(&client(urls), &servers(script), service, location).await;
    let name = answer.and_then(|answer| answer.mapping.display_name.clone()).unwrap_or_default();
    (name, attempts.iter().map(ToString::to_string).collect(), start.elapsed().as_millis())
}

#[tokio::test(start_paused = true)]
async fn a_hanging_server_gets_only_its_share_of_the_deadline() {
    let script = |url: &str, _: &str| if url == A { Act::Hang } else { Act::Reply(mapping("b")) };
    let expected = ("b".to_owned(), vec![format!("{A}: no reply in time")], 500);
    assert_eq!(run(&[A, B], SOS, point(HERE), script).await, expected);
}

#[tokio::test(start_paused = true)]
async fn a_silent_url_of_a_name_leaves_time_for_its_next() {
    struct TwoUrls<T>(T);
    impl<T: Transport + Sync> Transport for TwoUrls<T> {
        async fn post(&self, url: &str, body: Vec<u8>) -> Result<Vec<u8>, String> {
            self.0.post(url, body).await
        }

        async fn discover(&self, _: &str) -> Vec<String> {
            vec![A.to_owned(), B.to_owned()]
        }
    }
    let script = |url: &str, _: &str| if url == A { Act::Hang } else { Act::Reply(mapping("b")) };
    let (transport, start) = (TwoUrls(servers(script)), Instant::now());
    let outcome = ask(&client(&["ecrf.example"]), &transport, SOS, point(HERE)).await;
    assert_eq!(outcome.answer.unwrap().server, B);
    assert_eq!(start.elapsed().as_millis(), 500);
}

#[tokio::test(start_paused = true)]
async fn a_slow_server_may_still_answer_after_its_share() {
    let script = |url: &str, _: &str| {
        if url == A { Act::ReplyAfter(800, mapping("a")) } else { Act::Refuse }
    };
    let expected = ("a".to_owned(), vec![format!("{B}: connection refused")], 800);
    assert_eq!(run(&[A, B], SOS, point(HERE), script).await, expected);
}

#[tokio::test(start_paused = true)]
async fn a_prompt_server_is_the_only_one_asked() {
    let script =
        |url: &str, _: &str| if url == A { Act::ReplyAfter(400, mapping("a")) } else { panic!() };
    assert_eq!(run(&[A, B], SOS, point(HERE), script).await, ("a".to_owned(), vec![], 400));
}

#[tokio::test(start_paused = true)]
async fn silence_ends_at_the_deadline_and_refusal_at_once() {
    let (name, attempts, time) = run(&[A, B, A], SOS, point(HERE), |_, _| Act::Hang).await;
    assert_eq!((name.as_str(), attempts.len(), time), ("", 3, 1000));
    let (name, attempts, time) = run(&[A, B], SOS, point(HERE), |_, _| Act::Refuse).await;
    assert_eq!((name.as_str(), attempts.len(), time), ("", 2, 0));
    assert_eq!(run(&[], SOS, point(HERE), |_, _| Act::Hang).await, (String::new(), vec![], 0));
}

#[tokio::test(start_paused = true)]
async fn nonsense_and_errors_pass_to_the_next_server_and_quote_no_location() {
    let nonsense = [
        String::new(),
        "<html>50.5 10.5</html>".to_owned(),
        "<a>".repeat(500),
        mapping("a").replace("sip:a@", "sip:a@x>&#13;&#10;Route: &lt;sip:"),
        mapping("a").replace("sip:a@", "sip:a b@"),
        mapping("a").replace("</findServiceResponse>", ""),
        "<redirect target='file:///x'/>".to_owned(),
        "<errors><notFound message='50.5 10.5'/></errors>".to_owned(),
        "<errors><x50.5/></errors>".to_owned(),
    ];
    for reply in nonsense {
        let script =
            |url: &str, _: &str| Act::Reply(if url == A { reply.clone() } else { mapping("b") });
        let (name, attempts, time) = run(&[A, B], SOS, point(HERE), script).await;
        assert_eq!((name.as_str(), attempts.len(), time), ("b", 1, 0), "{reply}");
        assert!(!attempts[0].contains("50.5"));
    }
}

#[tokio::test(start_paused = true)]
async fn redirects_are_followed_by_name_and_by_url() {
    let transport = servers(|url, _| match url {
        A => redirect("b.example"),
        B => redirect("http://c.example:8080/lost"),
        _ => Act::Reply(mapping("c")),
    });
    let outcome = ask(&client(&[A]), &transport, SOS, point(HERE)).await;
    assert_eq!(outcome.answer.unwrap().server, "http://c.example:8080/lost");
    assert_eq!(outcome.attempts[0].to_string(), format!("{A}: redirected to b.example"));
}

#[tokio::test(start_paused = true)]
async fn redirects_that_loop_or_never_end_are_given_up() {
    let circular = |url: &str, _: &str| redirect(if url == A { "b.example" } else { "A.example" });
    let (_, attempts, _) = run(&[A], SOS, point(HERE), circular).await;
    assert_eq!(attempts[2..], ["https://A.example/: redirect loop"]);
    let (_, attempts, _) = run(&[A], SOS, point(HERE), |url, _| redirect(&format!("{url}x"))).await;
    assert!(attempts.len() == 13 && attempts[12].ends_with("too many redirects or retries"));
}

#[tokio::test(start_paused = true)]
async fn an_unknown_service_is_asked_for_again_as_its_fallback() {
    let deep = format!("{SOS}{}", ".x".repeat(40));
    for refusal in ["serviceNotImplemented", "notFound"] {
        for service in [FIRE, "urn:service:test.sos.fire", "urn:emergency:service:sos", &deep] {
            let transport = servers(|_, request| match request.contains(">urn:service:sos<") {
                true => Act::Reply(mapping("sos")),
                false => error(refusal),
            });
            let answer = ask(&client(&[A]), &transport, service, point(HERE)).await.answer.unwrap();
            assert!(answer.substituted && answer.mapping.service == ServiceUrn::sos());
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_refused_shape_is_sent_again_as_its_centre_and_then_as_the_address() {
    let location = circle(HERE, 50.0).with_civic(address(&[("country", "DE")]));
    for (accepted, refusal, failures) in [
        ("Point", "badRequest", 1),
        ("civicAddress", "locationInvalid", 2),
        ("civicAddress", "notFound", 1),
    ] {
        let script = |_: &str, request: &str| {
            if request.contains(accepted) { Act::Reply(mapping("a")) } else { error(refusal) }
        };
        let (name, attempts, _) = run(&[A], SOS, location.clone(), script).await;
        assert_eq!((name.as_str(), attempts.len()), ("a", failures));
    }
}

#[tokio::test(start_paused = true)]
async fn a_broken_boundary_never_loses_the_mapping() {
    let huge = "1.5 2.5 ".repeat(600_000);
    for gml in
        ["", "<g:Polygon/>", "<g:Polygon><g:pos>91 x</g:pos></g:Polygon>", "<g:Polygon>", &huge]
    {
        let broken = response("a", "soon", &format!("<serviceBoundary>{gml}</serviceBoundary>"));
        let script = |_: &str, request: &str| {
            Act::Reply(if request.contains("\"value\"") { broken.clone() } else { mapping("a") })
        };
        assert_eq!(run(&[A], SOS, point(HERE), script).await.0, "a");
    }
}

#[tokio::test(start_paused = true)]
async fn warnings_and_the_usable_uris_are_kept() {
    let reply = response("a", "NO-CACHE", "<uri>no uri</uri><uri>\n &lt;sips:x@y&gt; </uri>")
        .replace("</mapping>", "</mapping><warnings><serviceSubstitution/></warnings>");
    let transport = servers(|_, _| Act::Reply(reply.clone()));
    let answer = ask(&client(&[A]), &transport, SOS, point(HERE)).await.answer.unwrap();
    assert_eq!(answer.mapping.uris, ["sips:x@y", "sip:a@psap.example"]);
    assert_eq!(answer.warnings, [Exception::ServiceSubstitution]);
}

#[tokio::test(start_paused = true)]
async fn the_conformance_suites_reply_is_read_with_its_boundary() {
    let Some(path) = shared("samples/lost/findServiceResponse.xml") else { return };
    let transport = servers(|_, _| Act::Reply(std::fs::read_to_string(&path).unwrap()));
    let client = client(&[A]);
    let answer =
        ask(&client, &transport, SOS, point([-73.990_697, 40.716_683])).await.answer.unwrap();
    assert_eq!(answer.mapping.uris, ["sip:nypd@example.com", "xmpp:nypd@example.com"]);
    assert_eq!(answer.mapping.display_name.as_deref(), Some("New York City Police Department"));
    let cached = |at| client.cached(&ServiceUrn::sos(), &point(at), UNIX_EPOCH).is_some();
    // Both lobes of its bow tie, and the notch between them.
    let places = [[-73.9905, 40.7167], [-73.9911, 40.7150], [-73.9916, 40.7161]];
    assert_eq!(places.map(cached), [true, true, false]);
}

#[tokio::test(start_paused = true)]
async fn requests_are_valid_by_the_schema() {
    let Some(schema) = shared("schemas/lost.rng") else { return };
    let sphere = Shape::Sphere { centre: position(HERE).with_altitude(9.0), radius: 5.0 };
    let civic = address(&[("country", "US"), ("RD", "A & <B>")]);
    let transport = servers(|_, _| error("badRequest"));
    for location in
        [Location::from_shape(sphere).with_civic(civic), polygon(rectangle(1.0, 1.0, 2.0, 2.0))]
    {
        let query =
            Query::new(urn(FIRE), location).with_ids("urn:emergency:uid:callid:\"1", "urn:x");
        client(&[A]).find(&transport, &query, Duration::from_secs(1)).await;
    }
    let requests = transport.requests.into_inner().unwrap();
    assert_eq!(requests.len(), 5);
    assert!(requests[0].contains("Circle") && requests[0].contains("incidentTrackingId=\"urn:x\""));

    let folder = tempfile::tempdir().unwrap();
    let mut jing = std::process::Command::new("jing");
    jing.arg(schema);
    for (number, request) in requests.iter().enumerate() {
        let path = folder.path().join(format!("{number}.xml"));
        std::fs::write(&path, request).unwrap();
        jing.arg(path);
    }
    let Ok(output) = jing.output() else { return println!("skipped: jing is not installed") };
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stdout));
}
