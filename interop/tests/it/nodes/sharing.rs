//! What nodes learn from each other, and what they write.

use std::process::Command;

use super::*;

#[test]
fn nodes_that_start_at_once_learn_blocks_and_wiremap_edits_and_their_removal() {
    let Some(database) = database() else { return };
    let site = Site::at(&database);
    let (lab, configs) = (&site.lab, ["a", "b"].map(|name| site.config(name, "")));
    let [a, b] = std::thread::scope(|scope| {
        configs.each_ref().map(|text| scope.spawn(|| lab.serve(text))).map(|it| it.join().unwrap())
    });
    block(&a, "127.0.0.2");
    eventually("B blocks", || is_blocked(&b, "127.0.0.2"));
    lift(&b, "127.0.0.2");
    eventually("A lifts", || !is_blocked(&a, "127.0.0.2"));

    let wiremap = |node: &Esrp, method| {
        let url = format!("http://{}/wiremap/tel:+12025550123", node.http);
        Http::new(method, &url).header(&format!("Authorization: Bearer {TOKEN}"))
    };
    let place = r#"{"latitude": 40.5, "longitude": -99.5}"#;
    assert!(wiremap(&a, "PUT").body("application/json", place).send().status < 300);
    eventually("B has the entry", || wiremap(&b, "GET").send().status == 200);
    assert_eq!(site.talk(&b, &Invite::sos()).0.routed_to(), "east");
    assert!(wiremap(&b, "DELETE").send().status < 300);
    eventually("A hides the entry", || wiremap(&a, "GET").send().status == 404);
    assert!(![a, b].iter().any(|node| node.output().contains("already exists")));
}

#[test]
fn a_change_that_commits_after_a_later_one_is_not_missed() {
    let Some(database) = database() else { return };
    let site = Site::at(&database);
    let (a, b) = (site.node("a", ""), site.node("b", ""));
    site.sql(&database, "CREATE TABLE gate (); CREATE SEQUENCE inserted");
    let slow = format!(
        "SET search_path = {};
         INSERT INTO esrp_entries VALUES ('slow', 'block', '127.0.0.3/32', '{{}}',
             extract(epoch FROM now()) * 1000 + 600000, 1, 1, pg_current_xact_id()::text::bigint);
         SELECT nextval('inserted');
         DO 'BEGIN FOR n IN 1..3000 LOOP
             EXIT WHEN EXISTS (SELECT FROM gate); PERFORM pg_sleep(0.02); END LOOP; END'",
        site.schema
    );
    let _slow = site.lab.spawn(Command::new("psql").args(["-X", "-c", &slow, &database.url()]));
    eventually("it writes", || site.sql(&database, "SELECT is_called FROM inserted") == "t");
    await_news(&a, &b);
    assert!(!is_blocked(&b, "127.0.0.3"));
    site.sql(&database, "INSERT INTO gate DEFAULT VALUES");
    eventually("B learns of it", || is_blocked(&b, "127.0.0.3"));
}

#[test]
fn a_node_that_was_cut_off_undoes_no_later_change_and_its_record_finds_the_earlier_bye() {
    let Some(database) = database() else { return };
    let site = Site::at(&database);
    let (mut a, b) = (site.node("cut", ""), site.node("b", ""));
    site.lab.write("cut.password", "not-the-password");
    database.sql(
        "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = 'cut'",
    );
    a.line_with("writes wait in memory");
    assert_eq!(blocks(&a, "PUT", "127.0.0.2?for=1h"), 202);
    site.hang_up(&b, site.call(&a));
    block(&b, "127.0.0.2");
    lift(&b, "127.0.0.2");
    eventually("the BYE is kept", || site.sql(&database, "SELECT count(*) FROM esrp_byes") == "1");

    site.lab.write("cut.password", Postgres::PASSWORD);
    site.await_records(&database, 1, 1);
    await_news(&a, &b);
    eventually("A lifts", || !is_blocked(&a, "127.0.0.2"));
    assert!(!is_blocked(&b, "127.0.0.2"));
    assert!(!a.output().contains("not-the-password"));
}

#[test]
fn a_batch_whose_commit_went_unheard_is_not_recorded_twice() {
    let Some(database) = database() else { return };
    let site = Site::at(&database);
    let mut a = site.node("a", "");
    site.sql(
        &database,
        "CREATE SEQUENCE turns;
         CREATE FUNCTION stall() RETURNS trigger LANGUAGE plpgsql AS
             $$ BEGIN IF nextval('turns') = 1 THEN PERFORM pg_sleep(8); END IF; RETURN NULL; END $$;
         CREATE CONSTRAINT TRIGGER stall AFTER INSERT ON esrp_calls INITIALLY DEFERRED
             FOR EACH ROW EXECUTE FUNCTION stall()",
    );
    site.call(&a);
    a.line_with("did not answer");
    a.line_with("the store works again");
    site.call(&a);
    site.await_records(&database, 2, 0);
    // A third turn would mean that the first write was rolled back.
    let counts = "SELECT max(number), (SELECT last_value FROM turns) FROM esrp_calls";
    assert_eq!(site.sql(&database, counts), "2|2");
}

#[test]
fn odd_text_is_stored_and_a_record_that_the_database_refuses_holds_up_no_other() {
    let Some(database) = database() else { return };
    let site = Site::at(&database);
    let mut a = site.node("a", "");
    site.sql(&database, "ALTER TABLE esrp_calls ADD CHECK (decision NOT LIKE '%unwelcome%')");
    for user in ["a%00b%5Cu0000%FF'--", "unwelcome", "plain"] {
        site.talk(&a, &Invite::sos().from(&format!("<sip:{user}@example.com>")).at(WEST));
    }
    assert!(!a.line_with("the database refuses a write").contains("unwelcome"));
    site.await_records(&database, 2, 0);
    for text in ["PLAIN", "'--"] {
        assert_eq!(site.records(&a, &["--search", text]).len(), 1, "{text}");
    }
}

#[test]
fn records_past_the_limit_and_expired_entries_are_deleted() {
    let Some(database) = database() else { return };
    let site = Site::at(&database);
    let a = site.node("a", "records.max_calls = 2");
    site.sql(
        &database,
        "INSERT INTO esrp_entries VALUES ('old', 'test', 'a', '1', 1, 1, 1, 1);
         INSERT INTO esrp_byes VALUES (1, 1)",
    );
    let calls = [(); 3].map(|()| site.call(&a).call_id);
    let left = "SELECT (SELECT count(*) FROM esrp_entries WHERE kind = 'test'),
                       (SELECT count(*) FROM esrp_byes), min(number), max(number) FROM esrp_calls";
    eventually("they are purged", || site.sql(&database, left) == "0|0|2|3");
    assert_eq!(site.records(&a, &[])[0]["decision"]["sip_call_id"], calls[1]);
}

#[test]
fn an_override_at_one_node_steers_the_calls_of_the_other_whose_console_lists_them() {
    let Some(database) = database() else { return };
    let site = Site::at(&database);
    let (a, b) = (site.node("a", ""), site.node("b", ""));
    let api = |method, path: &str| Http::new(method, &format!("http://{}/api/{path}", a.admin));
    let path = format!("overrides/{}", site.psap.uri("west"));
    let out = api("PUT", &path).body("application/json", r#"{"for": "1h", "reason": "fire"}"#);
    for (change, psap) in [(out, "default"), (api("DELETE", &path), "west")] {
        assert!(change.send().status < 300);
        await_news(&a, &b);
        assert_eq!(site.talk(&b, &Invite::sos().at(WEST)).0.routed_to(), psap);
    }
    site.await_records(&database, 2, 0);
    assert_eq!(api("GET", "calls").send().json()["calls"].as_array().unwrap().len(), 2);
}

#[test]
fn the_console_keeps_its_connection_and_replaces_one_that_was_cut() {
    let Some(database) = database() else { return };
    let site = Site::at(&database);
    let node = site.node("reader", "");
    let list = || Http::new("GET", &format!("http://{}/api/calls", node.admin)).send().status;
    let each = |what: &str| {
        database.sql(&format!(
            "SELECT {what} FROM pg_stat_activity WHERE application_name = 'reader' ORDER BY pid"
        ))
    };
    assert_eq!(list(), 200);
    let connections = each("pid");
    assert_eq!(connections.lines().count(), 2, "{connections}");
    assert_eq!((list(), each("pid")), (200, connections));
    each("pg_terminate_backend(pid)");
    assert_eq!(list(), 200);
}
