use super::{against, against_origin, scenario};
use crate::event::Side;
use crate::hpack::{Decoder, HeaderList};
use crate::lab::Url;
use crate::lab::input::LoadedScenario;
use crate::lab::play::Run;
use crate::lab::scenario::{BlockWriter, Reaction, Scenario, Step};
use crate::lab::shrink::{ShrinkError, ShrinkOptions, Shrunk, shrink};
use crate::lab::target::{PlayError, TestTarget};
use crate::message::Secrets;

/// The origin, but with a 500 for the lists that trip it.
struct Faulty {
    is_tripped: fn(&HeaderList) -> bool,
    plays: u32,
    url: Url,
}

impl Faulty {
    fn new(is_tripped: fn(&HeaderList) -> bool) -> Self {
        Self { is_tripped, plays: 0, url: Url::example() }
    }
}

impl TestTarget for Faulty {
    fn role(&self) -> Side {
        Side::Client
    }

    fn url(&self) -> &Url {
        &self.url
    }

    async fn play(&mut self, scenario: &Scenario) -> Result<Run, PlayError> {
        self.plays += 1;
        let mut run = against_origin(scenario).await;
        let (mut writer, mut decoder) = (BlockWriter::new(Url::example()), Decoder::new());
        for step in &scenario.steps {
            let (Some(block), mut list) = (step.block(), HeaderList::new()) else { continue };
            let _ = decoder.decode(&writer.block(&block.items).unwrap(), &mut list);
            let checks = run.checks.iter_mut().filter(|check| check.stream == step.stream);
            checks
                .filter(|_| (self.is_tripped)(&list))
                .for_each(|check| check.got = Reaction::Status(500));
        }
        Ok(run)
    }
}

/// Shrinks 30 requests, of which the 20th has `special` fields.
async fn shrunk(
    special: &str,
    is_tripped: fn(&HeaderList) -> bool,
    max_attempts: u32,
) -> Result<Shrunk, ShrinkError> {
    let request = |number: u32| {
        let repr = if number == 1 { "incremental" } else { "indexed" };
        format!(
            "[[step]]\nheaders = [{{ request = 'POST' }}, {{ name = 'x-shared', value = 'everywhere', repr = '{repr}' }},
             {{ name = 'cookie', value = 'sid=hunter2' }}, {{ name = 'content-length', value = '7' }}, {}]
             end_stream = false\ncut = 3\n[[step]]\ndata = 'hunter2'\n",
            if number == 20 { special } else { "" },
        )
    };
    let input = LoadedScenario {
        scenario: scenario(&(1..=30).map(request).collect::<String>()),
        is_recorded: false,
    };
    let options = ShrinkOptions { deadline: None, max_attempts, secrets: Some(Secrets::default()) };
    let mut target = Faulty::new(is_tripped);
    let shrunk = shrink(input, options, &mut target, &mut |_| {}).await?;
    assert!(target.plays <= max_attempts);
    assert!(!shrunk.scenario.to_string().contains("hunter2"), "{}", shrunk.scenario);
    Ok(shrunk)
}

fn regular_fields(shrunk: &Shrunk) -> Vec<String> {
    let text = shrunk.scenario.to_string();
    let fields = text.lines().filter(|line| line.starts_with("  {") && !line.contains("\":"));
    fields.map(|line| line.trim().replace('"', "")).collect()
}

#[tokio::test(start_paused = true)]
async fn requests_then_fields_then_values_go() {
    let is_tripped = |list: &HeaderList| {
        list.value("x-shared").is_some()
            && list.value("x-long").is_some_and(|value| value.len() > 99)
    };
    let shrunk =
        shrunk("{ name = 'x-long', value = { repeat = 'a', times = 999 } }", is_tripped, 200)
            .await
            .unwrap();
    assert_eq!(
        regular_fields(&shrunk),
        [
            "{ name = x-shared, value = , repr = without-indexing },",
            "{ name = x-long, value = { repeat = a, times = 100 }, repr = without-indexing },",
        ]
    );
    assert!(matches!(&shrunk.scenario.steps[..], [Step { stream, .. }] if stream.get() == 1));
    assert!(shrunk.warnings.is_empty(), "{:?}", shrunk.warnings);
}

#[tokio::test(start_paused = true)]
async fn secrets_become_filler_with_a_warning_if_that_matters() {
    let special = "{ name = 'x-api-key', value = 'hunter2' }, { name = 'referer', value = '/?token=hunter2&z' }";
    let any_value = |list: &HeaderList| {
        list.value("x-api-key").is_some()
            && list.value("referer").is_some_and(|url| url.ends_with(b"z"))
    };
    let hidden = shrunk(special, any_value, 200).await.unwrap();
    assert_eq!(
        regular_fields(&hidden),
        [
            "{ name = x-api-key, value = xxxxxxx, repr = without-indexing },",
            "{ name = referer, value = /?token=xxxxxxx&z, repr = without-indexing },",
        ]
    );
    assert!(hidden.warnings.is_empty(), "{:?}", hidden.warnings);

    let real_value = |list: &HeaderList| {
        list.value("x-api-key") == Some(b"hunter2") && list.value("cookie").is_some()
    };
    let warnings = shrunk(special, real_value, 200).await.unwrap().warnings;
    assert!(warnings[0].contains("needs the real value of `x-api-key`;"), "{warnings:?}");
}

#[tokio::test(start_paused = true)]
async fn the_bound_on_attempts_holds_and_secrets_still_go() {
    for max_attempts in [2, 5] {
        let is_tripped = |list: &HeaderList| list.value("x-a").is_some();
        let shrunk =
            shrunk("{ name = 'x-a', value = '' }", is_tripped, max_attempts).await.unwrap();
        assert!(shrunk.warnings[0].contains("--max-attempts"));
    }
}

#[tokio::test(start_paused = true)]
async fn a_legal_input_stays_legal() {
    // The value "a " would trip the server too, but a blank at its end is malformed.
    let input = scenario(
        "step = [{ headers = [{ request = 'GET' }, { name = 'x-a', value = 'a b' }], expect = 'status 200' }]",
    );
    let options = ShrinkOptions { deadline: None, max_attempts: 99, secrets: None };
    let is_tripped =
        |list: &HeaderList| list.value("x-a").is_some_and(|value| value.contains(&b' '));
    let input = LoadedScenario { scenario: input, is_recorded: false };
    let shrunk = shrink(input, options, &mut Faulty::new(is_tripped), &mut |_| {}).await.unwrap();
    assert_eq!(regular_fields(&shrunk), ["{ name = x-a, value = a b, repr = without-indexing },"]);
}

#[tokio::test(start_paused = true)]
async fn an_illegal_input_keeps_its_fault() {
    let shrunk = shrunk("{ index = 99 }", |_| false, 200).await.unwrap();
    assert_eq!(regular_fields(&shrunk), ["{ index = 99 },"]);
    assert!(shrunk.warnings[0].contains("the sender is at fault"), "{:?}", shrunk.warnings);
    assert!(shrunk.scenario.to_string().contains("expect = \"connection-error\""));
}

#[tokio::test(start_paused = true)]
async fn a_url_is_not_cut_so_that_its_password_shows() {
    let is_tripped = |list: &HeaderList| list.value("referer").is_some_and(|url| url.len() > 18);
    let special = "{ name = 'referer', value = 'https://bob:hunter2@example.com/' }";
    let fields = regular_fields(&shrunk(special, is_tripped, 200).await.unwrap());
    assert!(fields[0].contains("https://xxxxxxxxxxx@example.com/"), "{fields:?}");
}

#[tokio::test(start_paused = true)]
async fn the_only_host_stays() {
    let scenario = scenario(
        "step = { headers = [{ hex = '828684' }, { name = 'host', value = 'a' }, { name = 'x-a', value = '' }], expect = 404 }",
    );
    let options = ShrinkOptions { deadline: None, max_attempts: 99, secrets: None };
    let mut target = Faulty::new(|list| list.value(":authority").is_none());
    let shrunk =
        shrink(LoadedScenario { scenario, is_recorded: false }, options, &mut target, &mut |_| {})
            .await
            .unwrap();
    assert_eq!(regular_fields(&shrunk), ["{ name = host, value = a, repr = without-indexing },"]);
}

#[tokio::test(start_paused = true)]
async fn what_does_not_fail_is_not_shrunk() {
    assert!(matches!(shrunk("", |_| false, 200).await, Err(ShrinkError::NoFailure)));
}

/// Refuses an illegal block as gRPC's C core does: with INTERNAL, and then a close.
struct RefusingGrpc(Url);

impl TestTarget for RefusingGrpc {
    fn role(&self) -> Side {
        Side::Client
    }

    fn url(&self) -> &Url {
        &self.0
    }

    async fn play(&mut self, scenario: &Scenario) -> Result<Run, PlayError> {
        let mut run = against_origin(scenario).await;
        if !run.illegal_blocks.is_empty() {
            let server =
                "step = { headers = [{ index = 8 }, { name = 'grpc-status', value = '13' }] }";
            let client =
                super::scenario("step = { headers = [{ request = 'GET' }], expect = 'served' }");
            let internal = against(&client, server).await.0.checks.remove(0);
            assert!(!internal.is_met());
            let check = run.checks.last_mut().unwrap();
            match check.expected.allows(Reaction::Close) {
                true => check.got = Reaction::Close,
                false => (check.got, check.grpc_status) = (internal.got, internal.grpc_status),
            }
        }
        Ok(run)
    }
}

#[tokio::test(start_paused = true)]
async fn grpc_internal_for_an_illegal_block_is_not_served() {
    let scenario = scenario("step = { headers = [{ request = 'POST' }, { index = 99 }] }");
    let options = ShrinkOptions { deadline: None, max_attempts: 99, secrets: None };
    let (input, mut target) =
        (LoadedScenario { scenario, is_recorded: false }, RefusingGrpc(Url::example()));
    let shrunk = shrink(input, options, &mut target, &mut |_| {}).await.unwrap();
    assert!(shrunk.warnings[0].contains("the sender is at fault"), "{:?}", shrunk.warnings);
}
