"""A made-up company whose roles are known, and which can be changed from month to month."""

from pathlib import Path

import numpy as np
import pandas as pd

import bmf_cli

LONG = "--long user,permission"


def write_pairs(name, header, pairs):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text("\n".join([header, *(f"{first},{second}" for first, second in sorted(pairs)), ""]))


def write_model(folder, held, roles):
    """As plain factor files."""
    write_pairs(f"{folder}/U.pairs.csv", "row,factor", [(user, role) for user in held for role in held[user]])
    write_pairs(f"{folder}/V.pairs.csv", "factor,column", [(role, item) for role in roles for item in roles[role]])


def grants_of(held, roles):
    return {(user, item) for user, own in held.items() for role in own for item in roles[role]}


def write_export(name, held, roles, extra=(), missing=()):
    write_pairs(name, "user,permission", (grants_of(held, roles) | {*extra}) - {*missing})


def read_model(folder):
    """The roles of each user and the permissions of each role, in a result."""
    result = bmf_cli.load(folder)
    users, roles, items = map(np.array, (result.row_labels, result.factor_names, result.column_names))
    held = {str(user): {*roles[own > 0].tolist()} for user, own in zip(users, result.U, strict=True)}
    return held, {str(role): {*items[own > 0].tolist()} for role, own in zip(roles, result.V, strict=True)}


class Company:
    """Everybody has the role `staff`, a department, a title within it, and a site.

    One grant in a hundred is missing, and some people have kept all or half the permissions of a former job.
    """

    DEPARTMENTS, TITLES, SITES = 5, 2, 3

    def __init__(self, seed, people):
        self.rng = np.random.default_rng(seed)
        self.roles = {"staff": {f"staff:{item}" for item in range(8)}}
        for site in range(self.SITES):
            self.add_role(f"site{site}", 3)
        for department in range(self.DEPARTMENTS):
            self.add_role(f"department{department}", 7, shared=2)
            for title in range(self.TITLES):
                self.add_role(f"title{department}.{title}", 4, shared=1)
        self.held, self.extra, self.missing = {}, set(), set()
        self.hired = 0
        self.hire(people)
        self.move(people // 20)

    def add_role(self, name, own, shared=0):
        self.roles[name] = {f"{name}:{item}" for item in range(own)}
        self.roles[name] |= {f"shared:{item}" for item in self.rng.choice(10, shared, replace=False)}

    def some(self, count):
        return self.rng.choice(sorted(self.held), count, replace=False).tolist()

    def _give_a_job(self, user):
        department, title, site = self.rng.integers([self.DEPARTMENTS, self.TITLES, self.SITES])
        self.held[user] = {"staff", f"department{department}", f"title{department}.{title}", f"site{site}"}
        due = sorted(grants_of({user: self.held[user]}, self.roles))
        self.missing = {grant for grant in self.missing if grant[0] != user}
        self.missing |= {grant for grant in due if self.rng.random() < 0.01}

    def hire(self, count):
        for user in (f"u{self.hired + number}" for number in range(count)):
            self._give_a_job(user)
            if self.rng.random() < 0.3:
                self.extra.add((user, f"request:{self.rng.zipf(1.5) % 40}"))
        self.hired += count

    def move(self, count):
        """Returns who has moved."""
        movers = self.some(count)
        for user in movers:
            before, kept_share = sorted(grants_of({user: self.held[user]}, self.roles)), self.rng.choice([0, 0.5, 1])
            self._give_a_job(user)
            left_over = {*before} - grants_of({user: self.held[user]}, self.roles)
            self.extra |= {grant for grant in before if grant in left_over and self.rng.random() < kept_share}
        return movers

    def next_month(self):
        """Some leave, some are hired and some move. Returns the last."""
        for user in self.some(len(self.held) // 60):
            del self.held[user]
        self.hire(len(self.held) // 50)
        return self.move(len(self.held) // 80)

    def retire(self, role, item):
        self.roles[role] = self.roles[role] - {item}
        self.extra = {grant for grant in self.extra if grant[1] != item}

    def records(self):
        """What HR knows. A title names its department too, as most do."""
        jobs = {user: {role[:4]: role for role in held} for user, held in self.held.items()}
        rows = [(user, job["depa"], job["titl"], job["site"]) for user, job in jobs.items()]
        return pd.DataFrame(rows, columns=["user", "department", "title", "site"])

    def bad_grants(self):
        """Those that no role of their user calls for, but for the requests."""
        extra = {grant for grant in self.extra if grant[0] in self.held and not grant[1].startswith("request")}
        return extra - grants_of(self.held, self.roles) - self.missing

    def export(self, name):
        extra = [grant for grant in self.extra if grant[0] in self.held]
        write_export(name, self.held, self.roles, extra, self.missing)
