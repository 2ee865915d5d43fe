"""Reading a report back: its words, and the beats and traces of its strips."""

import html
import json
import re
from types import SimpleNamespace

import numpy as np

PIECE_MM, MM_PER_S = 90, 25


def words_of(markup):
    without_style = re.sub(r"<style>.*</style>", "", markup, flags=re.DOTALL)
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", without_style)).split())


class ReportPage:
    def __init__(self, folder):
        self.html = (folder / "report.html").read_text(encoding="utf-8")
        self.summary = json.loads((folder / "summary.json").read_text())
        self.text = words_of(self.html)

    def strip_of(self, title):
        """The first strip under a title, with times in seconds from its left edge."""
        articles = re.findall(
            r"<article>(.*?)</h3>(.*?)</(?:figure|article)>", self.html, re.DOTALL
        )
        figure = next(body for heading, body in articles if title in words_of(heading))
        beats, points = [], [np.empty((0, 2))]
        for index, piece in enumerate(figure.split("<svg")[1:]):
            left = index * PIECE_MM
            for label, x in re.findall(r'class="beat (\w?)" x="([\d.]+)"', piece):
                beats.append(((left + float(x)) / MM_PER_S, label))
            trace = re.search(r'class="trace" d="([^"]*)"', piece)[1].replace("h0", " ")
            own = np.array(re.findall(r"[\d.]+", trace), float).reshape(-1, 2)
            points.append(np.add(own, (left, 0)))
        x_mm, y_mm = np.concatenate(points).T
        return SimpleNamespace(beats=beats, times_s=x_mm / MM_PER_S, heights_mm=y_mm)
