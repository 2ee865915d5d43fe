"""Print every patient's heart rate and alerts: python subscribe.py [PORT]"""

import json
import sys

from paho.mqtt import subscribe


def show(client, userdata, message):
    news = json.loads(message.payload)
    what = f"{news['kind']} {news['state']}" if "kind" in news else news.get("heart_rate_bpm", "?")
    print(news["time"], news["patient"], what, flush=True)


topics = ["precordia/+/vitals", "precordia/+/alerts/+"]
subscribe.callback(show, topics, qos=1, port=int(sys.argv[1]) if sys.argv[1:] else 1883)
