//! Discovery on a simulated clock and network.

use std::{cmp::Reverse, collections::BinaryHeap, net::Ipv4Addr};

use super::*;

const START: Duration = Duration::ZERO;

fn address(node: NodeId) -> SocketAddr {
    (Ipv4Addr::from_bits(0x7f00_0000 + node as u32), 1).into()
}

/// A node that has entered a subnet and sent its first messages.
fn settled(node: NodeId) -> Discovery {
    let mut discovery = Discovery::new(node);
    discovery.enter("127.0.0.0/16".parse().unwrap(), START);
    discovery.poll(START, Serving::Yes);
    discovery
}

/// How many of `count` peers answer one request, when each datagram takes up to 5 ms.
fn answers(count: u64, wanted: u8, seed: u64) -> usize {
    let mut random = SmallRng::seed_from_u64(seed);
    let mut latency = || Duration::from_micros(random.random_range(100..5000));
    let mut nodes: Vec<_> = (0..count).map(|node| settled(seed << 32 | node)).collect();
    // Each event is a time, a node, and whose answer it hears then, if it is not waking.
    let mut events = BinaryHeap::new();
    for (at, node) in nodes.iter_mut().enumerate() {
        node.receive(u64::MAX, address(5000), Message::Request { id: 1, wanted }, latency());
        events.push(Reverse((node.wake_at(), at, None)));
    }
    let mut answers = 0;
    while let Some(Reverse((now, at, heard))) = events.pop() {
        if let Some(from) = heard {
            nodes[at].receive(seed << 32 | from, address(from), Message::Answer { id: 1 }, now);
        } else if nodes[at].poll(now, Serving::Yes) == [Message::Answer { id: 1 }] {
            assert!(now <= ANSWER_TIME + Duration::from_millis(5));
            answers += 1;
            events
                .extend((0..nodes.len()).map(|to| Reverse((now + latency(), to, Some(at as u64)))));
        }
    }
    answers
}

#[test]
fn among_a_thousand_peers_the_answers_stay_near_the_number_wanted() {
    for wanted in [1, 8, 20] {
        let counts: Vec<_> = (0..20).map(|seed| answers(1000, wanted, seed)).collect();
        let wanted = usize::from(wanted);
        assert!(counts.iter().all(|count| (wanted..=wanted + 6).contains(count)), "{counts:?}");
        assert!(counts.iter().sum::<usize>() <= 20 * (wanted + 2), "{counts:?}");
    }
    assert_eq!(answers(5, 8, 0), 5);
}

#[test]
fn a_node_announces_itself_and_answers_only_while_it_is_willing() {
    let mut node = Discovery::new(1);
    assert_eq!(node.poll(START, Serving::Yes), []);
    node.enter("127.0.0.0/16".parse().unwrap(), START);
    assert!(matches!(
        node.poll(START, Serving::Yes)[..],
        [Message::Hello, Message::Request { .. }]
    ));
    node.receive(2, address(2), Message::Request { id: 7, wanted: 1 }, START);
    assert_eq!(node.poll(ANSWER_TIME, Serving::No), []);
    assert_eq!(node.wake_at(), ASK_EVERY);
}

#[test]
fn the_list_is_bounded_and_loses_those_who_leave_or_fall_silent() {
    let mut node = settled(0);
    (0..100).for_each(|other| node.receive(other, address(other), Message::Hello, START));
    assert!(node.peers().eq((1..=16).map(address)));
    assert_eq!(node.poll(ASK_EVERY, Serving::Yes), []);

    node.receive(1, address(1), Message::Bye, START);
    node.receive(999, address(2), Message::Bye, START);
    node.receive(70_000, address(70_000), Message::Hello, START);
    assert!(node.peers().eq((2..=16).map(address)));

    node.receive(3, address(3), Message::Answer { id: 1 }, ASK_EVERY);
    assert!(
        node.poll(LIFETIME, Serving::Yes).iter().any(|it| matches!(it, Message::Request { .. }))
    );
    assert!(node.peers().eq([address(3)]));
}

#[test]
fn each_subnet_has_a_list_of_its_own() {
    let mut node = settled(0);
    node.receive(1, address(1), Message::Hello, START);
    node.enter("127.1.0.0/16".parse().unwrap(), START);
    assert_eq!(node.peers().count(), 0);
    node.enter("127.0.0.0/16".parse().unwrap(), START);
    assert!(node.peers().eq([address(1)]));
}
