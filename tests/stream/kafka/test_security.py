"""TLS, SASL and access rights, against a broker that has a listener for each."""

import subprocess

import pytest
from kafka import KafkaConsumer, KafkaProducer
from kafka.admin import (
    ACL,
    ACLOperation,
    ACLPermissionType,
    ACLResourcePatternType,
    ResourcePattern,
    ResourceType,
    ScramMechanism,
    UserScramCredentialUpsertion,
)

from kilocast.stream.errors import InputError, KilocastError
from kilocast.stream.kafka.admin.doctor.examination import examine
from kilocast.stream.kafka.clients import make_admin, make_consumer, make_producer
from kilocast.stream.kafka.publisher import Publisher
from kilocast.stream.kafka.topics import TOPICS, ensure_topics
from kilocast.stream.settings import load_settings
from kilocast.stream.settings.client_options import ClientOptions
from tests.stream.kafka.support import (
    WorkerProcess,
    WorkerThread,
    assert_undisturbed,
    broker_settings,
    launch_broker,
    publish_days,
    read_topic,
)
from tests.stream.kafka.token_endpoint import CLIENT_ID, SECRET, TokenEndpoint
from tests.support import require_program, wait_for

PASSWORD = "correct-horse"
LISTENERS = {"TLS": "SSL", "MUTUAL": "SSL", "SASL": "SASL_PLAINTEXT", "BOTH": "SASL_SSL", "OAUTH": "SASL_SSL"}
TOKENS = "tests.stream.kafka.token_endpoint"
MODULES = "org.apache.kafka.common.security"


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    """Self-signed certificates. The broker trusts the client's, and nobody trusts the stranger's."""
    folder = tmp_path_factory.mktemp("keys")
    for name in ("broker", "client", "stranger"):
        secret = f"-passout pass:{PASSWORD}" if name == "client" else "-nodes"
        request = (
            f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -days 2 {secret} -subj /CN={name} "
            f"-addext subjectAltName=IP:127.0.0.1 -keyout {name}.key -out {name}.crt"
        )
        subprocess.run(
            [require_program("openssl"), *request.split()], cwd=folder, check=True, capture_output=True
        )
    (folder / "broker.pem").write_text(
        (folder / "broker.key").read_text() + (folder / "broker.crt").read_text()
    )
    return folder


@pytest.fixture(scope="module")
def secured(keys, tmp_path_factory):
    properties = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": keys / "broker.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": keys / "client.crt",
        "listener.name.mutual.ssl.client.auth": "required",
        "listener.name.sasl.sasl.enabled.mechanisms": "PLAIN",
        "listener.name.sasl.plain.sasl.jaas.config": (
            f'{MODULES}.plain.PlainLoginModule required user_root="{PASSWORD}" user_limited="{PASSWORD}";'
        ),
        "listener.name.both.sasl.enabled.mechanisms": "SCRAM-SHA-256,SCRAM-SHA-512",
        "listener.name.both.scram-sha-256.sasl.jaas.config": f"{MODULES}.scram.ScramLoginModule required;",
        "listener.name.both.scram-sha-512.sasl.jaas.config": f"{MODULES}.scram.ScramLoginModule required;",
        "listener.name.oauth.sasl.enabled.mechanisms": "OAUTHBEARER",
        "listener.name.oauth.oauthbearer.sasl.jaas.config": (
            f'{MODULES}.oauthbearer.OAuthBearerLoginModule required unsecuredLoginStringClaim_sub="broker";'
        ),
        "listener.name.oauth.oauthbearer.connections.max.reauth.ms": 2000,
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS;User:root;User:CN=client",
        "transactional.id.expiration.ms": 3000,
        "transaction.remove.expired.transaction.cleanup.interval.ms": 200,
    }
    local = launch_broker(tmp_path_factory.mktemp("secured"), LISTENERS, properties)
    try:
        local.start()
        with make_admin(broker_settings(local.address, "any")) as admin:
            for mechanism in (ScramMechanism.SCRAM_SHA_256, ScramMechanism.SCRAM_SHA_512):
                admin.alter_user_scram_credentials(
                    [UserScramCredentialUpsertion("root", mechanism, PASSWORD)]
                )
        yield local
    finally:
        local.kill()


@pytest.fixture
def access(secured, keys, prefix):
    """Gives the settings that fit a listener, with changes."""
    tls = {"security_protocol": "SSL", "ssl_ca_file": keys / "broker.crt"}
    own = {
        "ssl_cert_file": keys / "client.crt",
        "ssl_key_file": keys / "client.key",
        "ssl_key_password": PASSWORD,
    }
    sasl = {"security_protocol": "SASL_PLAINTEXT", "sasl_username": "root", "sasl_password": PASSWORD}
    both = tls | sasl | {"security_protocol": "SASL_SSL", "sasl_mechanism": "SCRAM-SHA-256"}
    fitting = {"PLAINTEXT": {}, "TLS": tls, "MUTUAL": tls | own, "SASL": sasl, "BOTH": both}
    fitting["OAUTH"] = tls | {"security_protocol": "SASL_SSL", "sasl_mechanism": "OAUTHBEARER"}

    def settings(listener, at=None, **changes):
        given = {"model": "seasonal-naive", "partitions": 1} | fitting[listener] | changes
        return broker_settings(secured.addresses[at or listener], prefix, **given)

    return settings


def forecast_a_day(settings, plain):
    publish_days(settings, 0, 1, meters=1)
    with WorkerThread(settings) as worker:
        worker.drain(plain)
    assert_undisturbed(plain)


@pytest.mark.parametrize(
    ("listener", "changes"),
    [("TLS", {}), ("MUTUAL", {}), ("SASL", {}), ("BOTH", {}), ("BOTH", {"sasl_mechanism": "scram-sha-512"})],
)
def test_readings_go_in_and_forecasts_come_out(access, listener, changes):
    forecast_a_day(access(listener, **changes), access("PLAINTEXT"))


@pytest.mark.parametrize(
    ("listener", "changes", "message"),
    [
        ("SASL", {"sasl_password": "wrong"}, "refused the credentials of 'root'"),
        ("BOTH", {"sasl_password": "wrong"}, "refused the credentials of 'root'"),
        ("BOTH", {"sasl_mechanism": "PLAIN"}, "does not offer the sasl_mechanism PLAIN"),
        ("TLS", {"ssl_ca_file": None}, "is not trusted"),
        ("TLS", {"ssl_ca_file": "missing.crt"}, "cannot load the ssl_ca_file"),
        ("MUTUAL", {"ssl_key_password": None}, "ssl_key_password"),
        ("TLS", {"at": "MUTUAL"}, "check ssl_cert_file"),
        ("TLS", {"at": "PLAINTEXT"}, "speaks no TLS"),
        ("PLAINTEXT", {"at": "TLS"}, "wants TLS"),
        ("PLAINTEXT", {"at": "SASL"}, "wants SASL"),
        ("SASL", {"at": "PLAINTEXT"}, "takes no SASL"),
        ("SASL", {"sasl_username": "limited"}, "may not create it"),
    ],
)
def test_wrong_access_is_named_and_not_retried(access, listener, changes, message):
    with pytest.raises(KilocastError, match=message):
        Publisher(access(listener, **changes))
    with pytest.raises(KilocastError, match=message), WorkerThread(access(listener, **changes)) as worker:
        worker.join(120)


def test_a_client_certificate_that_is_not_trusted(access, keys):
    with pytest.raises(KilocastError, match="check ssl_cert_file"):
        Publisher(access("MUTUAL", ssl_cert_file=keys / "stranger.crt", ssl_key_file=keys / "stranger.key"))


def test_the_command_ends_on_wrong_credentials_and_prints_no_password(secured, prefix):
    given = {"security_protocol": "SASL_PLAINTEXT", "sasl_username": "root", "sasl_password": "mistyped"}
    with WorkerProcess(secured.addresses["SASL"], prefix, model="seasonal-naive", **given) as worker:
        log = worker.wait_for_exit(1)
    assert "refused the credentials" in log
    assert "mistyped" not in log


def grant(admin, prefix, kind, operation):
    pattern = ResourcePattern(kind, prefix, ACLResourcePatternType.PREFIXED)
    admin.create_acls([ACL("User:limited", "*", operation, ACLPermissionType.ALLOW, pattern)])


def test_the_documented_rights_are_needed_and_enough(access, prefix):
    limited, plain = access("SASL", sasl_username="limited", create_topics=False), access("PLAINTEXT")
    rights = [
        (ResourceType.TOPIC, ACLOperation.READ),
        (ResourceType.TOPIC, ACLOperation.WRITE),
        (ResourceType.GROUP, ACLOperation.READ),
        (ResourceType.TRANSACTIONAL_ID, ACLOperation.WRITE),
    ]

    with make_admin(plain) as admin:
        ensure_topics(admin, plain, TOPICS)
        for right in rights[:-1]:
            grant(admin, prefix, *right)
        with pytest.raises(KilocastError, match="needs rights"), WorkerThread(limited) as worker:
            worker.join(120)
        grant(admin, prefix, *rights[-1])
    forecast_a_day(limited, plain)


def test_a_worker_goes_on_after_its_transactional_id_has_expired(access, secured, prefix):
    settings = access("PLAINTEXT")
    publish_days(settings, 0, 1, meters=1)
    with WorkerThread(settings) as worker, make_admin(settings) as admin:
        worker.drain(settings)
        wait_for(lambda: prefix not in str(admin.list_transactions()), "the id to expire")
        publish_days(settings, 1, 2, meters=1)
        worker.drain(settings)
    assert worker.stats.failed_commits >= 1
    assert_undisturbed(settings)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"security_protocol": "SASL_SSL"}, "needs sasl_username and sasl_password"),
        ({"sasl_username": "a", "sasl_password": "hunter2"}, "need the security_protocol SASL_SSL"),
        ({"ssl_ca_file": "ca.crt"}, "need the security_protocol SSL"),
        ({"bootstrap_servers": "kafka://a:hunter2@127.0.0.1:9092"}, "HOST:PORT"),
        ({"bootstrap_servers": "127.0.0.1:99999"}, "HOST:PORT"),
        ({"security_protocol": "SASL_SSL", "sasl_mechanism": "OAUTHBEARER"}, "needs either"),
        ({"sasl_oauth_client_secret": "hunter2"}, "need the sasl_mechanism OAUTHBEARER"),
        ({"sasl_oauth_token_url": "https://a:hunter2@127.0.0.1/token"}, "no name or password"),
        ({"client_options": {"isolation.level": "read_uncommitted"}}, "the guarantee rests on it"),
        ({"client_options": {"acks": 1}}, "the guarantee rests on it"),
        ({"client_options": {"sasl_plain_password": "hunter2"}}, "use the setting sasl_password"),
        ({"client_options": {"linger": 5}}, "did you mean linger_ms"),
        ({"client_options": {"proxy_url": "ftp://a:hunter2@127.0.0.1"}}, "must begin with"),
        ({"topic_prefix": "my topics"}, "letters, digits"),
    ],
)
def test_settings_that_cannot_work_are_refused(given, message):
    with pytest.raises(InputError, match=message) as raised:
        load_settings(**given)
    assert "hunter2" not in str(raised.value)


@pytest.fixture
def endpoint():
    with TokenEndpoint() as server:
        yield server


def credentials(endpoint, secret=SECRET):
    given = {"token_url": endpoint.url, "client_id": CLIENT_ID, "client_secret": secret, "scope": "kafka"}
    return {f"sasl_oauth_{name}": value for name, value in given.items()}


def test_oauth_waits_for_its_endpoint_and_renews_its_token(access, endpoint, caplog):
    settings, plain = access("OAUTH", **credentials(endpoint)), access("PLAINTEXT")
    endpoint.is_down, endpoint.expires_in = True, 1
    with WorkerThread(settings) as worker:
        worker.wait_for(lambda: "answers with status 503" in caplog.text, "the warning")
        endpoint.is_down = False
        publish_days(settings, 0, 0.25, meters=1)
        worker.drain(plain)
        # The broker makes each connection log in again every two seconds.
        asked = len(endpoint.forms)
        worker.wait_for(lambda: len(endpoint.forms) > asked + 1, "new tokens")
        publish_days(settings, 0.25, 0.5, meters=1)
        worker.drain(plain)
    assert_undisturbed(plain)
    assert endpoint.forms[-1] == {"grant_type": ["client_credentials"], "scope": ["kafka"]}


def test_all_clients_share_one_token(access, endpoint):
    publish_days(access("OAUTH", **credentials(endpoint)), 0, 0.1, meters=1)
    assert len(endpoint.forms) == 1


@pytest.mark.parametrize("name", ["unsigned_token", "Provider"])
def test_a_token_provider_of_the_users_own(access, name):
    own = {"sasl_oauth_token_provider": f"{TOKENS}:{name}", "sasl_oauth_extensions": {"logicalCluster": "a"}}
    publish_days(access("OAUTH", **own), 0, 0.1, meters=1)
    assert read_topic(access("PLAINTEXT").bootstrap_servers, access("PLAINTEXT").topic("readings"))


def test_wrong_oauth_is_named_and_prints_no_secret(access, endpoint):
    cases = [
        (credentials(endpoint, "mistyped"), r"gives no token to 'root' \(invalid_client\)"),
        ({"sasl_oauth_token_provider": f"{TOKENS}:expired_token"}, "refused the credentials in the token"),
        ({"sasl_oauth_token_provider": f"{TOKENS}:missing"}, "cannot load the sasl_oauth_token_provider"),
        (credentials(endpoint) | {"at": "BOTH"}, "does not offer the sasl_mechanism OAUTHBEARER"),
    ]
    for changes, message in cases:
        with pytest.raises(KilocastError, match=message) as raised:
            Publisher(access("OAUTH", **changes))
        assert "mistyped" not in str(raised.value)


def test_client_options_reach_the_clients_that_know_them(access):
    settings = access(
        "TLS", client_options={"client": {"id": "mine"}, "linger.ms": 7, "client_rack": "north"}
    )
    with make_consumer(settings) as consumer, make_producer(settings, linger_ms=1) as producer:
        assert (consumer.config["client_id"], consumer.config["client_rack"]) == ("mine", "north")
        assert (producer.config["client_id"], producer.config["linger_ms"]) == ("mine", 7)
    with pytest.raises(InputError, match=r"refuses the client_options.*request_timeout_ms"):
        make_consumer(access("TLS", client_options={"request_timeout_ms": 10}))
    known = {name for kind in (KafkaConsumer, KafkaProducer) for name in kind.DEFAULT_CONFIG}
    assert ClientOptions.model_fields.keys() <= known


def test_the_doctor_names_the_rights_that_lack_and_a_reset_needs_only_write(access, prefix, caplog):
    limited, plain = access("SASL", sasl_username="limited", create_topics=False), access("PLAINTEXT")

    def said():
        return " ".join(finding.text for _, finding in examine(limited, None, 3600, False))

    with make_admin(plain) as admin:
        ensure_topics(admin, plain, TOPICS)
        assert f"all on {prefix}.readings" in said()
        grant(admin, prefix, ResourceType.TOPIC, ACLOperation.WRITE)
        wait_for(lambda: f"Read on {prefix}.readings" in said(), "the right to hold")
        assert f"Read on the group {prefix}; Write on the transactional ids" in said()
        with Publisher(limited) as publisher:
            publisher.send_to_meter(b"a", b"{}")
        assert "may not read the topics" in caplog.text
        grant(admin, prefix, ResourceType.TOPIC, ACLOperation.READ)
        grant(admin, prefix, ResourceType.GROUP, ACLOperation.READ)
        grant(admin, prefix, ResourceType.TRANSACTIONAL_ID, ACLOperation.WRITE)
        wait_for(lambda: "has the rights that a worker needs" in said(), "the rights to hold")
    assert "no worker is running" in said()
