"""Sessions, wrong passwords and TLS."""

import asyncio
import ssl

import aiohttp
import pytest

from precordia.monitor.accounts.passwords import GuessLimiter
from precordia.monitor.accounts.users import UserStore
from precordia.monitor.config.network import HttpSettings
from precordia.stream import PrecordiaError
from precordia.tests.support.services import free_port, make_certificate
from precordia.tests.support.web import add_user, basic, served, status


async def sign_in(client, name="anna", password="a long secret", **options):
    """The status, and the headers with which a browser would go on."""
    credentials = {"name": name, "password": password}
    async with client.post("/api/session", json=credentials, **options) as response:
        cookie = response.headers.get("Set-Cookie", "")
        return response.status, {"Cookie": cookie.partition(";")[0], "X-Attributes": cookie}


async def test_the_first_user_closes_an_open_monitor_and_a_damaged_file_does_not_open_it(tmp_path):
    async with served(tmp_path, []) as (_, client):
        assert await status(client, "/api/status") == 200
        anna = add_user(tmp_path, "anna", "viewer")
        async with client.get("/") as response:
            assert response.status == 401 and 'type="password"' in await response.text()
            assert "Basic" not in response.headers["WWW-Authenticate"]
        (tmp_path / "users.json").write_text('{"version": 1, "us')
        assert await status(client, "/metrics") == 401
        assert await status(client, "/metrics", anna) == 200
    with pytest.raises(PrecordiaError, match=r"users\.json: is damaged"):
        UserStore(tmp_path / "users.json")


async def test_a_session_outlives_a_restart_and_ends_with_sign_out_or_a_new_password(tmp_path):
    add_user(tmp_path, "Änna", "nurse", password="pässword one")
    http = {"listen": f"127.0.0.1:{free_port()}", "username": "ward", "password": "single"}
    async with served(tmp_path, [], **http) as (_, client):
        assert (await sign_in(client, "Änna", "Pässword one"))[0] == 401
        assert (await sign_in(client, "nobody", "single"))[0] == 401
        assert (await sign_in(client, "ward", "single"))[0] == 204
        assert await status(client, "/metrics", basic("ward", "single")) == 200
        (_, first), (_, second) = [
            await sign_in(client, "änna ", "pa\u0308ssword one") for _ in "12"
        ]
        assert "HttpOnly" in first["X-Attributes"] and "SameSite=Lax" in first["X-Attributes"]
        assert first["Cookie"].partition("=")[2] not in (tmp_path / "sessions.json").read_text()
        foreign = first | {"Origin": "http://other.example"}
        assert await status(client, "/api/session", foreign, "DELETE") == 403
    async with served(tmp_path, [], **http) as (_, client):
        async with client.get("/api/session", headers=first) as response:
            assert (await response.json())["name"] == "Änna"
        assert await status(client, "/api/session", first, "DELETE") == 204
        assert [await status(client, "/", each) for each in (first, second)] == [401, 200]
        add_user(tmp_path, "Änna", "nurse", password="password two")
        assert await status(client, "/", second) == 401


async def test_wrong_passwords_are_slowed_down_and_spare_those_signed_in(tmp_path, caplog):
    anna, ben = add_user(tmp_path, "anna", "admin"), add_user(tmp_path, "ben", "viewer")
    async with served(tmp_path, []) as (_, client):
        _, browser = await sign_in(client)
        outdated = basic("ben", "his old password")
        assert {await status(client, "/metrics", outdated) for _ in range(8)} == {401}
        tries = await asyncio.gather(*(sign_in(client, "anna", f"typo {n}") for n in range(8)))
        assert sorted(code for code, _ in tries) == [401] * 5 + [429] * 3
        async with client.get("/metrics", headers=anna) as response:
            assert response.status == 429 and 0 < int(response.headers["Retry-After"]) <= 30
        assert [await status(client, "/metrics", each) for each in (browser, ben)] == [200, 200]
    assert "wrong password was given for anna" in caplog.text and "typo" not in caplog.text


def test_guesses_from_many_places_or_at_many_names_are_limited_but_lock_nobody_out():
    now = [0.0]
    limiter = GuessLimiter(lambda: now[0])
    limiter.record("anna", "desk", is_right=True)
    for number in range(20):
        assert limiter.wait_s("anna", f"place {number}") == 0
        limiter.record("anna", f"place {number}", is_right=False)
        limiter.record(f"name {number}", "desk", is_right=False)
    assert limiter.wait_s("anna", "elsewhere") == 30
    assert limiter.wait_s("ben", "desk") == 10
    assert limiter.wait_s("anna", "desk") == 0
    now[0] = 30
    assert limiter.wait_s("anna", "elsewhere") == 0


async def test_tls_serves_only_https_with_a_secure_cookie(tmp_path):
    add_user(tmp_path, "anna", "viewer")
    cert, key = make_certificate(tmp_path, "ward")
    trusting = aiohttp.TCPConnector(ssl=ssl.create_default_context(cafile=cert))
    async with (
        served(tmp_path, [], cert_file=cert, key_file=key) as (monitor, plain),
        aiohttp.ClientSession(monitor.config.http.url, connector=trusting) as client,
    ):
        _, browser = await sign_in(client)
        assert "Secure" in browser["X-Attributes"]
        assert await status(client, "/", browser) == 200
        unsafe = {"Origin": f"http://{monitor.config.http.address}"}
        assert await status(client, "/", browser | unsafe) == 403
        with pytest.raises(aiohttp.ClientError):
            await status(plain, "/healthz")
    with pytest.raises(PrecordiaError, match=r"http\.cert_file.*matching PEM"):
        HttpSettings(cert_file=cert, key_file=make_certificate(tmp_path, "other")[1]).tls_context()
