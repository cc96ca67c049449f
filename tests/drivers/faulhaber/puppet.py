"""A drive's far end that the test plays by hand."""

import random
import re

from drivers.faulhaber import FaulhaberDrive, setup
from drivers.faulhaber.contact import GREETING
from tests.drivers.parts import CONFIG, OFF

QUERIES = {"LPC": "GPC", "LCC": "GCC", "HB": "IOC"}


class Puppet:
    """It holds what it is told, and its motor moves only as the test says."""

    counts_per_step = 0

    def __init__(self, resume=None, config=CONFIG, **held):
        self.drive = FaulhaberDrive(config, resume, random.Random(str(resume)))
        self.held = {"POS": 0, "CST": setup.LIMITS_ON, "TEM": 25, "GSER": 7} | held
        self.now_s, self.demand, self.heard, self.ignored = 0.0, OFF, [], ()

    @property
    def status(self):
        return self.drive.read(self.now_s)

    def obey(self, command):
        word, number = re.fullmatch(r"([A-Z]+)(.*)", command).groups()
        if word in self.ignored:
            return
        if word in ("EN", "DI"):
            self.held["CST"] = setup.LIMITS_ON | setup.ENABLED * (word == "EN")
        elif word == "HO":
            self.held["POS"] = 0
        elif word == "LL":
            self.held["GPL" if int(number) > 0 else "GNL"] = int(number)
        elif number:
            self.held[QUERIES.get(word, f"G{word}")] = int(number)

    def step(self, prompt=True, **lies):
        """One query and its answer. Returns the query."""
        drive = self.drive
        self.now_s += 0.005
        self.held["POS"] += self.counts_per_step
        if self.demand:
            drive.write(self.demand, self.now_s)
        if drive.contact.phase is GREETING:
            drive.greeted("MCBL", self.now_s)
        *commands, query = *drive.stop_commands(self.now_s), *drive.request(self.now_s)
        for command in commands:
            self.obey(command)
        self.heard += [*commands, query]
        self.believed = drive.answer(str((self.held | lies).get(query, 0)), self.now_s, prompt, self.now_s)
        if not self.believed:
            drive.missed(self.now_s - 0.005, 0.1, self.now_s)
        return query

    def until(self, condition, **lies):
        for _ in range(2000):
            self.step(**lies)
            if condition():
                return self
        raise AssertionError(f"still waiting: {self.status}")

    def ready(self):
        return self.until(lambda: self.status.ready)

    def run(self, demand, steps=40):
        """Returns what the drive heard."""
        self.demand, self.heard = demand, []
        for _ in range(steps):
            self.step()
        return self.heard

    def lie_once(self, query, reply, prompt=True):
        self.until(lambda: self.heard[-1] == query, prompt=prompt, **{query: reply})
