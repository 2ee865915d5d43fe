"""Print every patient's heart rate and alerts: python subscribe.py [PORT]"""

import json
import sys

from paho.mqtt import subscribe


def show(client, userdata, message):
    if not message.payload:  # An empty message deletes a retained one.
        return
    data = json.loads(message.payload)
    what = f"{data['kind']} {data['state']}" if "kind" in data else data.get("heart_rate_bpm", "?")
    print(data["time"], data["patient"], f"{what} (late)" if "late" in data else what, flush=True)


topics = ["precordia/+/vitals", "precordia/+/alerts/+"]
subscribe.callback(show, topics, qos=1, port=int(sys.argv[1]) if sys.argv[1:] else 1883)
