"""Seeded requests, and how each server and each logging system writes them."""
# ruff: noqa: E501 (a log line is best seen whole)

import json
import random
from dataclasses import dataclass
from datetime import UTC, datetime

AGENT = "Demo/1.0 (one, two; three|four) [x] 404 1"
HOST = "www.example.com"


@dataclass
class Hit:
    time: int
    client: str
    method: str
    path: str
    status: int
    size: int

    def at(self, pattern):
        return f"{datetime.fromtimestamp(self.time, UTC):{pattern}}"

    def fill(self, template):
        line = f"{self.method} {self.path} HTTP/1.1"
        times = {
            "local": self.at("%d/%b/%Y:%H:%M:%S +0000"),
            "iso": self.at("%Y-%m-%dT%H:%M:%SZ"),
            "day": self.at("%Y-%m-%d"),
            "clock": self.at("%H:%M:%S"),
            "ms": self.at("%d/%b/%Y:%H:%M:%S.000"),
        }
        return template.format(**vars(self), **times, line=line, agent=AGENT, host=HOST)


def hits(seed, count=30):
    rng, time, made = random.Random(seed), 1_709_287_200, []
    paths = {
        f"/v/{rng.choice(['a', 'é', '%20', 'x,y'])}{k}.ts": rng.randint(1, 10**9) for k in range(6)
    }
    clients = ["192.0.2.1", "198.51.100.23", "2001:db8::7", "203.0.113.200"]
    for _ in range(count):
        time += rng.randint(0, 9000)
        method, status = rng.choice([("GET", 200)] * 6 + [("POST", 200), ("GET", 404)])
        path = rng.choice(list(paths))
        made.append(Hit(time, rng.choice(clients), method, path, status, paths[path]))
    return made


def record(template):
    """JSON in which `#name` stands for a number, and any other text is filled in."""

    def fill(value, hit):
        if isinstance(value, dict):
            return {key: fill(inner, hit) for key, inner in value.items()}
        if isinstance(value, list):
            return [fill(inner, hit) for inner in value]
        if not isinstance(value, str):
            return value
        return int(hit.fill(value[1:])) if value.startswith("#") else hit.fill(value)

    return lambda hit: json.dumps(fill(template, hit))


def text(template):
    return lambda hit: hit.fill(template)


def s3(hit):
    return hit.fill(
        f"79a5 {{host}} [{{local}}] {{client}} - 3E57 REST.{hit.method}.OBJECT {hit.path[1:]} "
        '"{method} /b{path}?X-Amz-Date={time} HTTP/1.1" {status} - {size} {size} 7 6 "-" "{agent}" -'
    )


_COMBINED = '[{local}] "{line}" {status} {size} "-" "{agent}"'
_BALANCED = (
    '{client}:5123 10.0.0.1:80 0.001 -1 0.0 {status} - 120 {size} "{method} {host}{path} HTTP/1.1"'
)

# Each with the format that it is detected as, and whether its objects start with their host.
PRODUCERS = {
    "combined": ("clf", False, text("{client} - - " + _COMBINED)),
    "vhost": ("clf", True, text("{host} {client} - bob " + _COMBINED)),
    "forwarded last": ("clf", False, text("10.0.0.1 - - " + _COMBINED + ' "{client}, 10.0.0.2"')),
    "forwarded first": ("clf", False, text("{client}, 10.0.0.2 10.0.0.1 - - " + _COMBINED)),
    "forwarded second": ("clf", False, text("10.0.0.1 {client} - - " + _COMBINED)),
    "cache status first": ("clf", False, text("HIT {client} - - " + _COMBINED)),
    "ingress": ("clf", False, text("10.0.0.1 - [{client}] - - " + _COMBINED)),
    "proxy manager": (
        "clf",
        True,
        text(
            '[{local}] - - {status} - {method} https {host} "{path}" [Client {client}] [Length {size}] [Gzip -]'
        ),
    ),
    "traffic server": (
        "squid",
        False,
        text("{time}.000 3 {client} TCP_MEM_HIT/{status} {size} {method} {path} - NONE/- text/css"),
    ),
    "traffic control": (
        "logfmt",
        False,
        text(
            '{time}.000 chi={client} phn=e1 url={path} cqhm={method} pssc={status} b={size} uas="{agent}"'
        ),
    ),
    "ltsv": (
        "logfmt",
        False,
        text("time:[{local}]\thost:{client}\treq:{line}\tstatus:{status}\tsize:{size}\tua:{agent}"),
    ),
    "haproxy": (
        "haproxy",
        True,
        text(
            '{client}:5123 [{ms}] fe~ be/<NOSRV> 0/-1/1/2/+3 {status} +{size} - - ---- 1/1/0/0/0 0/0 {{{host}|{agent}}} {{}} "{line}" 0/0/0'
        ),
    ),
    "alb": ("alb", True, text("h2 {iso} app/demo/1 " + _BALANCED + ' "{agent}" - -')),
    "elb": ("elb", True, text("{iso} demo " + _BALANCED)),
    "s3": ("s3", True, s3),
    "lancache": (
        "lancache",
        True,
        text(
            '[{host}] {client} / - - - [{local}] "{method} {path}?t={time} HTTP/1.1" {status} {size} "-" "{agent}" "HIT" "cdn{time}" "-"'
        ),
    ),
    "envoy": (
        "envoy",
        True,
        text(
            '[{iso}] "{line}" {status} - 154 {size} 226 100 "{client}" "{agent}" "cc21" "{host}" "10.0.2.1:80"'
        ),
    ),
    "cloudflare": (
        "json",
        True,
        record(
            {
                "CacheResponseBytes": 7,
                "ClientIP": "{client}",
                "ClientRequestHost": "{host}",
                "ClientRequestMethod": "{method}",
                "ClientRequestURI": "{path}",
                "EdgeEndTimestamp": "#{time}500000000",
                "EdgeResponseBytes": "#{size}",
                "EdgeResponseStatus": "#{status}",
                "EdgeStartTimestamp": "#{time}000000000",
                "OriginResponseStatus": 0,
            }
        ),
    ),
    "caddy": (
        "json",
        True,
        record(
            {
                "ts": "#{time}",
                "msg": "handled request",
                "request": {
                    "remote_ip": "10.0.0.1",
                    "method": "{method}",
                    "host": "{host}",
                    "uri": "{path}",
                    "headers": {"X-Forwarded-For": ["{client}, 10.0.0.2"], "Content-Length": ["5"]},
                },
                "bytes_read": 5,
                "user_id": "",
                "duration": 0.001,
                "size": "#{size}",
                "status": "#{status}",
            }
        ),
    ),
    "traefik": (
        "json",
        True,
        record(
            {
                "ClientAddr": "{client}:{size}",
                "ClientHost": "{client}",
                "DownstreamContentSize": "#{size}",
                "DownstreamStatus": "#{status}",
                "Duration": 81_000_000,
                "OriginStatus": 200,
                "RequestContentSize": 0,
                "RequestCount": "#{time}",
                "RequestHost": "{host}",
                "RequestMethod": "{method}",
                "RequestPath": "{path}",
                "StartUTC": "{iso}",
                "msg": "",
                "time": "{iso}",
            }
        ),
    ),
    "nginx": (
        "json",
        True,
        record(
            {
                "time_local": "{local}",
                "remote_addr": "{client}",
                "remote_user": "",
                "request": "{line}",
                "status": "{status}",
                "content_length": "",
                "body_bytes_sent": "{size}",
                "request_time": "0.002",
                "host": "{host}",
                "http_x_forwarded_for": "",
            }
        ),
    ),
    "fastly": (
        "json",
        True,
        record(
            {
                "timestamp": "{day}T{clock}+0000",
                "client_ip": "{client}",
                "host": "{host}",
                "url": "{path}",
                "request_method": "{method}",
                "response_state": "HIT",
                "response_status": "#{status}",
                "response_body_size": "#{size}",
                "fastly_is_edge": True,
            }
        ),
    ),
    "akamai": (
        "json",
        True,
        lambda hit: record(
            {
                "version": 1,
                "reqTimeSec": "{time}.000",
                "bytes": "{size}",
                "cliIP": "{client}",
                "statusCode": "{status}",
                "reqHost": "{host}",
                "reqMethod": "{method}",
                "reqPath": hit.path[1:],
                "totalBytes": "1{size}",
            }
        )(hit),
    ),
    "elastic": (
        "json",
        True,
        record(
            {
                "@timestamp": "{iso}",
                "log": {"file": {"path": "/var/log/a"}},
                "host": {"name": "web1"},
                "source": {"ip": "{client}"},
                "url": {"original": "{path}", "domain": "{host}"},
                "http": {
                    "request": {"method": "{method}", "body": {"bytes": 9}},
                    "response": {"status_code": "#{status}", "body": {"bytes": "#{size}"}},
                },
            }
        ),
    ),
    "w3c": (
        "w3c",
        False,
        text('{day} {clock} "{agent}" {client} {method} "{path}" {status} {size}'),
    ),
    "csv": ("csv", False, text('{iso};{client};"{line}";{status};{size}')),
}
HEADERS = {
    "w3c": ["#Fields: date time cs(User-Agent) cs-ip cs-method cs-uri c-status bytes"],
    "csv": ["time;client;request;status;bytes"],
}

_STAMP = "2024-03-01T10:00:00.123456789Z"
PREFIXES = {
    "none": lambda line: line,
    "syslog": lambda line: f"Mar  1 10:00:00 web1 nginx[12]: {line}",
    "rsyslog": lambda line: f"2024-03-01T10:00:00.123456+01:00 web1 docker/web-1: {line}",
    "rfc 5424": lambda line: f'<134>1 {_STAMP} web1 nginx 12 - [meta id="1"] {line}',
    "compose": lambda line: f"\x1b[36mweb-1  |\x1b[0m {_STAMP} {line}",
    "docker": lambda line: json.dumps({"log": line + "\n", "stream": "stdout", "time": _STAMP}),
    "containerd": lambda line: f"{_STAMP} stdout F {line}",
    "kubectl": lambda line: f"[pod/web-7d9f/nginx] {_STAMP} {line}",
}
RARER_PREFIXES = [
    "1709287200.123456 web1 nginx[12]: ",
    "[  12.345678] web1 nginx[12]: ",
    "Fri 2024-03-01 10:00:00 UTC web1 nginx[12]: ",
    "Fri Mar  1 10:00:00 2024 daemon.info nginx[12]: ",
    "Mar  1 10:00:00 web1 local7.info nginx: ",
    "Mar  1 10:00:00 gw (squid-1): ",
    f"{_STAMP} relay Mar  1 10:00:00 web1 nginx: ",
    "2024-03-01 10:00:00\tLocal7.Info\t10.0.0.1\t",
    f"123 <134>1 {_STAMP} cache-fra1 logs 12 - ",
    "<6>",
    "3proxy-1  | ",
    "default web-7d9f8b6c5-x2x4z nginx ",
]

_HAPROXY = "[{ms}] fe be/s1 0/0/1/2/3 {status} {size} - - ---- 1/1/0/0/0 0/0 "
_NGINX = {"time": "{iso}", "remote_addr": "{client}", "status": "#{status}", "bytes": "#{size}"}

# Other ways to set the same servers up, each with whether its objects start with their host.
SETTINGS = {
    "host after the time": (True, text('{client} - - [{local}] "{host}" "{line}" {status} {size}')),
    "quoted numbers": (False, text('{client} - - [{local}] "{line}" "{status}" "{size}" "-"')),
    "duration before size": (False, text('{client} - - [{local}] "{line}" {status} {time} {size}')),
    "named cells last": (False, text("10.0.0.1 - - " + _COMBINED + ' rt=0.1 xff="{client}"')),
    "forwarded in brackets": (False, text("10.0.0.1 ({client}) - - " + _COMBINED)),
    "forwarded for unknown": (False, text("unknown, {client} - - " + _COMBINED)),
    "captured headers": (
        True,
        text("10.0.0.1:1 " + _HAPROXY + '{{{agent}|{host}|{client}}} "{line}"'),
    ),
    "httpslog": (
        True,
        text("{client}:1 " + _HAPROXY + '"{line}" 0/0/0/0/0 {host}/TLSv1.3/TLS_AES'),
    ),
    "rewritten uri": (False, record(_NGINX | {"uri": "/index.php", "request": "{line}"})),
    "method only in the request": (False, record(_NGINX | {"url": "{path}", "request": "{line}"})),
    "one account": (False, record(_NGINX | {"user_id": "admin", "request": "{line}"})),
    "lancache's json": (
        True,
        record(
            _NGINX | {"cache_identifier": "{host}", "method": "{method}", "path": "{path}?t={time}"}
        ),
    ),
    "caddy's console": (
        True,
        lambda hit: (
            hit.at("%Y/%m/%d %T.000\tINFO\thttp.log.access\thandled request\t")
            + record(
                {
                    "request": {
                        "remote_ip": "{client}",
                        "method": "{method}",
                        "host": "{host}",
                        "uri": "{path}",
                    },
                    "size": "#{size}",
                    "status": "#{status}",
                }
            )(hit)
        ),
    ),
    "heroku": (
        True,
        text(
            '{iso} heroku[router]: at=info method={method} path="{path}" host={host} fwd="{client}" status={status} bytes={size}'
        ),
    ),
}


def write(producer, requests, prefix="none"):
    lines = [*HEADERS.get(producer, ()), *map(PRODUCERS[producer][2], requests)]
    return "".join(f"{PREFIXES[prefix](line)}\n" for line in lines)


def expected(requests, has_host):
    return [
        (hit.time, HOST * has_host + hit.path, hit.size, hit.client)
        for hit in requests
        if (hit.method, hit.status) == ("GET", 200)
    ]
