# The basis of the network simplex: a spanning tree over the rows, the columns and one root.
# Every node but the root owns the arc to its parent. A child of the root is a "top".
#
# The tree holds no potentials. A pivot would shift those of thousands of nodes, while its cycle
# has only dozens and yields the reduced cost as a by-product.

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, uint8_t
from libc.string cimport memset


cdef struct Node:
    int32_t parent
    int32_t size  # of the subtree
    double rise  # the node's potential minus its parent's
    double room_up  # flow that the arc can still carry towards the root; always positive
    double room_down  # and away from it


cdef struct Path:
    # From one end of an entering arc up to, but without, the node where both paths meet.
    int32_t* nodes
    int32_t length


cdef struct Bottleneck:
    double room
    int32_t position  # on the path


cdef inline double trace_cycle(const Node* nodes, int32_t tail, int32_t head, Path* tail_path,
                               Path* head_path) noexcept nogil:
    """Fill both paths, and return potential[head] - potential[tail]."""
    cdef int32_t n_tail = 0, n_head = 0
    cdef double tail_rise = 0, head_rise = 0
    while tail != head:
        # A node is no ancestor of one whose subtree is at least as large, so it may climb.
        while nodes[tail].size < nodes[head].size:
            tail_path.nodes[n_tail] = tail
            n_tail += 1
            tail_rise += nodes[tail].rise
            tail = nodes[tail].parent
        while nodes[head].size <= nodes[tail].size and tail != head:
            head_path.nodes[n_head] = head
            n_head += 1
            head_rise += nodes[head].rise
            head = nodes[head].parent
    tail_path.length, head_path.length = n_tail, n_head
    return head_rise - tail_rise


cdef inline Bottleneck tightest_up(const Node* nodes, Path path) noexcept nogil:
    """The least room_up on a path; of equals, the highest."""
    cdef Bottleneck least = Bottleneck(INFINITY, -1)
    cdef int32_t position
    for position in range(path.length):
        if nodes[path.nodes[position]].room_up <= least.room:
            least = Bottleneck(nodes[path.nodes[position]].room_up, position)
    return least


cdef inline Bottleneck tightest_down(const Node* nodes, Path path) noexcept nogil:
    """The least room_down on a path; of equals, the lowest."""
    cdef Bottleneck least = Bottleneck(INFINITY, -1)
    cdef int32_t position
    for position in range(path.length):
        if nodes[path.nodes[position]].room_down < least.room:
            least = Bottleneck(nodes[path.nodes[position]].room_down, position)
    return least


cdef inline void push_flow(Node* nodes, Path path, double upwards) noexcept nogil:
    cdef int32_t position
    for position in range(path.length):
        nodes[path.nodes[position]].room_up -= upwards
        nodes[path.nodes[position]].room_down += upwards


cdef inline void rehang(Node* nodes, Path path, int32_t cut, Path other_path,
                        Node entering) noexcept nogil:
    """Cut the arc at a position of path, and hang its subtree by the entering arc.

    The arcs below the cut turn round, and each passes to its other end.
    """
    cdef int32_t position, node, moved = nodes[path.nodes[cut]].size
    cdef Node old
    entering.size = moved
    for position in range(cut + 1):
        node = path.nodes[position]
        old = nodes[node]
        nodes[node] = entering
        entering = Node(node, moved - old.size, -old.rise, old.room_down, old.room_up)
    for position in range(cut + 1, path.length):
        nodes[path.nodes[position]].size -= moved
    for position in range(other_path.length):
        nodes[other_path.nodes[position]].size += moved


cdef inline void sum_potentials(const Node* nodes, int32_t root, double* potential,
                                uint8_t* known, int32_t* stack, int32_t* order) noexcept nogil:
    """Sum the rises from the root down, and list the nodes with parents before children."""
    cdef int32_t start, node, height, count = 0
    cdef double total
    memset(known, 0, root)
    known[root] = True
    for start in range(root):
        node, height = start, 0
        while not known[node]:
            known[node] = True
            stack[height] = node
            height += 1
            node = nodes[node].parent
        total = potential[node]
        while height > 0:
            height -= 1
            total += nodes[stack[height]].rise
            potential[stack[height]] = total
            order[count] = stack[height]
            count += 1


cdef inline void count_subtrees(Node* nodes, const int32_t* order, int32_t root) noexcept nogil:
    cdef int32_t i
    for i in range(root + 1):
        nodes[i].size = 1
    for i in range(root - 1, -1, -1):
        nodes[nodes[order[i]].parent].size += nodes[order[i]].size
