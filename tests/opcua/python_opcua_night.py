"""A night's work with python-opcua. Arguments: URL, user, password, certificate, key, application URI."""

import json
import queue
import sys
import time
from datetime import UTC, datetime, timedelta

from opcua import Client, ua

PATIENCE_S = 120


class Inbox(queue.Queue):
    def datachange_notification(self, node, value, data):
        self.put(value)

    def event_notification(self, event):
        self.put(event)

    def until(self, condition):
        while not condition(found := self.get(timeout=PATIENCE_S)):
            pass
        return found


def night(client):
    def node(path):
        return client.get_node(f"ns=2;s=M3{path}")

    def finish(accepted, command, reason):
        assert accepted, reason
        while (result := node("").call_method("2:GetCommand", command))[0] == 1:
            time.sleep(0.05)
        assert result[0] == 2, result

    found = {"user": node(".Session.User").get_value()}
    inbox, alarms = Inbox(), Inbox()
    client.create_subscription(50, inbox).subscribe_data_change(node(".Focus"))
    finish(*node("").call_method("2:Initialize"))
    finish(*node("").call_method("2:GoTo", "folded_front"))
    found["focus"] = inbox.until(lambda focus: focus == "folded_front")

    client.open_secure_channel(renew=True)
    request = ".Requests.RotationMoveTo"
    client.set_values([node(f"{request}.Trigger"), node(f"{request}.Angle")], [True, 15])
    finish(*(node(f"{request}.Result.{name}").get_value() for name in ("Accepted", "CommandId", "Reason")))

    client.create_subscription(50, alarms).subscribe_events(evtypes=ua.ObjectIds.AlarmConditionType)
    finish(*node("").call_method("2:Lock", "cloud"))
    raised = alarms.until(lambda event: event.ConditionName == "Inhibited")
    node(".Alarms.Inhibited").call_method("0:Acknowledge", raised.EventId, ua.LocalizedText("seen"))
    found["acknowledged by"] = alarms.until(lambda event: event.ConditionName == "Inhibited").ClientUserId

    now = datetime.now(UTC).replace(tzinfo=None)
    past = node(".Focus").read_raw_history(now - timedelta(hours=1), now)
    found["history"] = [each.Value.Value for each in past]
    return found


if __name__ == "__main__":
    url, user, password, certificate, key, uri = sys.argv[1:]
    client = Client(url, timeout=PATIENCE_S)
    client.application_uri = uri
    client.set_security_string(f"Basic256Sha256,SignAndEncrypt,{certificate},{key}")
    client.set_user(user)
    client.set_password(password)
    with client:
        print(json.dumps(night(client)))
