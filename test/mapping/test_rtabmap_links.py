"""What changes in RTAB-Map's graph, from one whole message to the next."""

import pytest
from stream_cases import pose

from dq_slam.mapping.messages import RtabmapLinks, WholeGraph
from dq_slam.mapping.model import Edge, digests

NEIGHBOUR, CLOSURE = 0, 1


def link(source, target, kind=NEIGHBOUR, error=0.0):
    return Edge(str(source), str(target), 0, (1, 1), pose(target - source + error), link=kind)


CHAIN = [link(k, k + 1) for k in range(1, 8)]
LOOP = link(1, 8, CLOSURE)  # its id is 7


@pytest.fixture
def links():
    links = RtabmapLinks()
    for index, each in enumerate([*CHAIN, LOOP]):
        links.add(index, each.source, each.target, each.link, each.pose)
    return links


def graph(*sent):
    return WholeGraph({int(key) for each in sent for key in each[:2]}, list(sent))


def test_links_that_come_again_reversed_or_rounded_change_nothing(links):
    assert links.changes(graph(*CHAIN, link(8, 1, CLOSURE, 1e-5)), 8) == ([], [])


def test_a_new_link_is_added_and_a_changed_one_replaced(links):
    new, gone = links.changes(graph(*CHAIN, link(1, 8, CLOSURE, 0.1), link(8, 9)), 8)
    assert [each[:2] for each in new] == [("1", "8"), ("8", "9")] and gone == [7]


def test_a_link_that_is_withdrawn_and_comes_back_is_no_repeat(links):
    assert links.changes(graph(*CHAIN), 8) == ([], [7])
    links.forget([7])
    new, gone = links.changes(graph(*CHAIN, LOOP), 8)
    assert not gone and len(new) == 1 and digests(new) != digests([LOOP])


def test_nodes_in_long_term_memory_keep_their_links(links):
    assert links.changes(graph(*CHAIN[3:]), 8) == ([], [])


def test_a_deleted_node_loses_its_links(links):
    new, gone = links.changes(graph(*CHAIN[:2], link(3, 5), *CHAIN[4:], LOOP), 8)
    assert [each[:2] for each in new] == [("3", "5")] and gone == [2, 3]
    assert links.changes(graph(*CHAIN[:-1]), 8) == ([], [6, 7])  # the newest


def test_ids_from_the_start_again_are_a_restart(links):
    assert links.has_restarted(graph(link(1, 2)))
    assert not links.has_restarted(graph(*CHAIN[:-1]))
    assert not links.has_restarted(graph())
