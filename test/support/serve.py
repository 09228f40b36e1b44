"""Runs the tests' Python snippets in one process: a JSON line in, a JSON line out.

A snippet gets its arguments as variables, may assert, and may set `result`.
"""

import importlib
import json
import os
import re
import sys
import textwrap
import traceback


def serve(names, on_demand):
    """`names` are in every snippet's scope. `on_demand` maps further names to modules, imported when one is used."""
    # Libraries that print must not be taken for a reply.
    replies = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    for line in sys.stdin:
        request = json.loads(line)
        used = set(re.findall(r"\b(\w+)\.", line.replace("\\n", " ")))
        modules = {name: importlib.import_module(module) for name, module in on_demand.items() if name in used}
        scope = {**names, **modules, **request["args"], "result": None}
        try:
            exec(textwrap.dedent(request["code"]), scope)
            reply = json.dumps({"result": scope["result"]}, default=list)
        except BaseException:
            reply = json.dumps({"error": traceback.format_exc()})
        print(reply, file=replies, flush=True)
