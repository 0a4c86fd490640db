import sys
from contextlib import ExitStack, closing
from dataclasses import replace

import pytest

from rampmesh.agents.mailbox import Mailbox

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="elsewhere every message is a Ray call")


@pytest.fixture
def mailbox():
    with ExitStack() as stack:
        yield lambda node="here": stack.enter_context(closing(Mailbox(node)))


def test_many_senders_reach_a_busy_recipient_in_order_without_ray(mailbox):
    launcher, by_ray = mailbox(), []
    for sender in range(40):
        agent = mailbox()
        for number in range(30):
            agent.send(launcher.address, bytes([sender, number]), by_ray.append)
    received = launcher.receive(1.0)
    assert not by_ray
    assert sorted(received, key=lambda data: data[0]) == [bytes([s, n]) for s in range(40) for n in range(30)]


def test_what_the_socket_cannot_take_goes_by_ray_and_nothing_is_lost(mailbox):
    sender, recipient, by_ray = mailbox(), mailbox(), []
    sent = [bytes([number]) * 100_000 for number in range(100)] + [b"large" * 100_000]
    for data in sent:
        sender.send(recipient.address, data, by_ray.append)
    received = recipient.receive(1.0)
    assert received and by_ray
    assert received + by_ray == sent


def test_another_node_and_a_recipient_that_is_gone_are_left_to_ray(mailbox):
    sender, gone, by_ray = mailbox(), Mailbox("here"), []
    sender.send(gone.address, b"first", by_ray.append)
    gone.close()
    sender.send(gone.address, b"late", by_ray.append)
    sender.forget(gone.address)
    sender.send(gone.address, b"later", by_ray.append)
    sender.send(mailbox("there").address, b"far", by_ray.append)
    assert by_ray == [b"late", b"later", b"far"]


def test_a_sender_without_the_key_is_not_heard(mailbox):
    recipient = mailbox()
    mailbox().send(replace(recipient.address, key=bytes(16)), b"stranger", pytest.fail)
    mailbox().send(recipient.address, b"neighbour", pytest.fail)
    assert recipient.receive(1.0) == [b"neighbour"]
