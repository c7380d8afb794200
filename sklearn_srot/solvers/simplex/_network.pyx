"""A primal network simplex on a shortlist of arcs, with convex costs on the marginals.

Nodes are the rows, then the columns, then the root. Flow runs from columns to rows. The
reduced cost of an arc tail -> head is ``cost + potential[head] - potential[tail]``.
"""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int16_t, int32_t, int64_t, uint8_t

from sklearn_srot.geometry._oracle cimport Oracle
from sklearn_srot.solvers.simplex._balance cimport Request, Trees, balance_trees
from sklearn_srot.solvers.simplex._forest cimport (
    Bottleneck, Node, Path, count_subtrees, push_flow, rehang, sum_potentials, tightest_down,
    tightest_up, trace_cycle,
)
from sklearn_srot.solvers.simplex._patches cimport (
    Patch, Patches, follow_rehang, potential_of, split_above, survey,
)
from sklearn_srot.solvers.simplex._root_arcs cimport (
    RootArc, Segment, flow_between, price_of, seat_top, segment_above, segment_below, surplus,
    surplus_of_mass, top_flow,
)
from sklearn_srot.solvers.simplex._shortlist cimport Shortlist

import numpy as np


cdef enum:
    LAPS = 12  # times round the hot list before it counts as stale
    BALANCE_STEPS = 8
    NODES_PER_BATCH = 200000  # swept between checks for Ctrl-C

cdef double ROUNDING = 1e-13  # of a potential, relative to the largest


cdef struct Arc:
    double cost
    int32_t tail
    int32_t head


@cython.final
cdef class Network:
    """The basis. The first ``len(lam)`` nodes have a root arc: the rows, and relaxed columns."""

    cdef readonly int64_t n_pivots
    cdef int32_t n_rows, n_relaxed, root
    cdef double step, tolerance
    cdef bint segmented  # whether root arcs have inner segments
    cdef list buffers
    cdef Node* nodes
    cdef RootArc* root_arcs
    cdef Path tail_path, head_path
    cdef Patches patches
    cdef Request* requests
    # As of the last _sum_potentials.
    cdef double* potential
    cdef int32_t* order
    cdef uint8_t* known
    # Pricing takes the best arc of a block of the hot list, which has one arc for each node.
    cdef Arc* hot
    cdef int32_t* hot_slot
    cdef int32_t block, cursor, most_patches

    def __init__(self, Oracle oracle, const double[::1] weights, const double[::1] lam,
                 bint entropic, const double[::1] prices, const int32_t[::1] best_rows,
                 double radius, double step):
        """Send each column to its best row, and centre the trust boxes on prices."""
        cdef int32_t node
        cdef double dust = 1e-20 * np.max(weights[oracle.n_rows:])
        self.n_rows, self.n_relaxed, self.root = oracle.n_rows, lam.shape[0], weights.shape[0]
        self.step = step
        self.segmented = lam[0] > 0
        self.block = 4 + <int32_t>(0.4 * sqrt(self.root))
        self.most_patches = min(<int32_t>(8 * sqrt(self.root)), 30000)
        self._allocate()
        self._spread_hot_slots()
        for node in range(self.n_relaxed):
            self.root_arcs[node] = RootArc(weights[node], lam[node], prices[node] - radius,
                                           prices[node] + radius, prices[node], prices[node],
                                           -INFINITY, entropic)
            if entropic:
                self.root_arcs[node].idle = price_of(&self.root_arcs[node], dust)
        self._plant(oracle, weights, best_rows)

    cdef void* _buffer(self, Py_ssize_t count, Py_ssize_t size) except NULL:
        cdef uint8_t[::1] memory = np.zeros(count * size, dtype=np.uint8)
        self.buffers.append(memory)
        return &memory[0]

    cdef _allocate(self):
        cdef Py_ssize_t count = self.root + 1, patches = self.most_patches + 2
        self.buffers = []
        self.nodes = <Node*>self._buffer(count, sizeof(Node))
        self.root_arcs = <RootArc*>self._buffer(self.n_relaxed, sizeof(RootArc))
        self.tail_path.nodes = <int32_t*>self._buffer(count, sizeof(int32_t))
        self.head_path.nodes = <int32_t*>self._buffer(count, sizeof(int32_t))
        self.requests = <Request*>self._buffer(count, sizeof(Request))
        self.potential = <double*>self._buffer(count, sizeof(double))
        self.order = <int32_t*>self._buffer(count, sizeof(int32_t))
        self.known = <uint8_t*>self._buffer(count, sizeof(uint8_t))
        self.hot = <Arc*>self._buffer(count, sizeof(Arc))
        self.hot_slot = <int32_t*>self._buffer(count, sizeof(int32_t))
        self.patches.base = self.potential
        self.patches.place = <int32_t*>self._buffer(count, sizeof(int32_t))
        self.patches.extent = <int32_t*>self._buffer(count, sizeof(int32_t))
        self.patches.patch_at = <int16_t*>self._buffer(count, sizeof(int16_t))
        self.patches.offset = <double*>self._buffer(patches, sizeof(double))
        self.patches.tree = <Patch*>self._buffer(patches, sizeof(Patch))
        self.patches.stack = <int16_t*>self._buffer(patches, sizeof(int16_t))

    cdef _spread_hot_slots(self):
        """Deal the nodes out like cards, so that every block samples the whole problem."""
        cdef int32_t hands = 1 + self.root // self.block, hand, node, slot = 0
        for hand in range(hands):
            node = hand
            while node < self.root:
                self.hot_slot[node] = slot
                slot += 1
                node += hands

    cdef _plant(self, Oracle oracle, const double[::1] weights, const int32_t[::1] best_rows):
        cdef double[::1] received = np.zeros(self.n_rows)
        cdef int32_t node, row
        cdef double supply
        self.nodes[self.root].size = self.root + 1
        for node in range(self.n_rows, self.root):
            row, supply = best_rows[node - self.n_rows], weights[node]
            if node < self.n_relaxed:
                supply -= surplus(&self.root_arcs[node], self.root_arcs[node].low)
                supply = max(0.0, supply)
            self.nodes[node] = Node(row, 1, oracle.cost(row, node - self.n_rows), INFINITY, supply)
            self.nodes[row].size += 1
            received[row] += supply
        for row in range(self.n_rows):
            self.nodes[row].parent = self.root
            self.nodes[row].size += 1
            seat_top(&self.root_arcs[row], &self.nodes[row],
                     surplus_of_mass(&self.root_arcs[row], received[row]), self.step)

    cdef void _sum_potentials(self) noexcept nogil:
        sum_potentials(self.nodes, self.root, self.potential, self.known, self.tail_path.nodes,
                       self.order)

    # Root arcs

    def recenter(self, double radius, double step):
        """Move the trust boxes to the current potentials, and set the width of segments."""
        cdef int32_t node
        cdef RootArc* arc
        self.step = step
        self._sum_potentials()
        for node in range(self.n_relaxed):
            arc = &self.root_arcs[node]
            arc.floor, arc.ceiling = self.potential[node] - radius, self.potential[node] + radius
            if self.nodes[node].parent == self.root:
                seat_top(arc, &self.nodes[node], top_flow(arc, &self.nodes[node]), step)
            elif self.segmented:
                arc.floor, arc.ceiling = min(arc.floor, arc.low), max(arc.ceiling, arc.low)

    def stranded_mass(self):
        """The excess and the deficit that the trust boxes keep from moving."""
        cdef double excess = 0, deficit = 0
        cdef int32_t node
        for node in range(self.n_relaxed):
            if self.nodes[node].parent != self.root:
                continue
            if self.root_arcs[node].high == INFINITY:
                excess += self.nodes[node].room_down
            elif self.root_arcs[node].low == -INFINITY:
                deficit += self.nodes[node].room_up
        return excess, deficit

    def balance(self):
        """Give the marginals their best values for the current transport arcs."""
        cdef Trees trees = Trees(self.nodes, self.root_arcs, self.requests, self.order,
                                 self.potential, self.n_relaxed, self.root)
        cdef int32_t _, cuts
        with nogil:
            self._sum_potentials()
            for _ in range(BALANCE_STEPS):
                cuts = balance_trees(&trees, self.step)
                self._sum_potentials()
                if cuts == 0:
                    break
            count_subtrees(self.nodes, self.order, self.root)

    # Pricing

    def optimize(self, Shortlist shortlist not None, int sweeps):
        """Pivot until the basis is optimal for the shortlist. Return whether sweeps sufficed."""
        cdef int batch = 1 + NODES_PER_BATCH // self.root
        cdef bint pivoted = True
        while pivoted and sweeps > 0:
            PyErr_CheckSignals()
            with nogil:
                for _ in range(min(batch, sweeps)):
                    pivoted = self._sweep(shortlist)
                    if not pivoted:
                        break
            sweeps -= batch
        return not pivoted

    cdef bint _sweep(self, Shortlist shortlist) noexcept nogil:
        """Price the whole shortlist, then pivot on the best arcs. Return whether any entered."""
        cdef int64_t before = self.n_pivots
        self._sum_potentials()
        if self._fill_hot_list(shortlist):
            survey(&self.patches, self.nodes, self.order, self.root)
            self._drain_hot_list()
        return self.n_pivots > before

    cdef bint _fill_hot_list(self, Shortlist shortlist) noexcept nogil:
        """Return whether any arc is worth a pivot."""
        cdef int32_t node
        cdef double largest = 0, least = 0
        for node in range(self.root):
            largest = max(largest, fabs(self.potential[node]))
        self.tolerance = ROUNDING * largest
        for node in range(self.root):
            least = min(least, self._best_arc(shortlist, node, &self.hot[self.hot_slot[node]]))
        return least < -self.tolerance

    cdef inline double _best_arc(self, Shortlist shortlist, int32_t node,
                                 Arc* best) noexcept nogil:
        """Find the node's best arc that is not tight, and return its reduced cost.

        An arc that is not worth a pivot now is kept too: it is the likeliest to become so.
        """
        cdef bint is_row = node < self.n_rows
        cdef double sign = -1 if is_row else 1, own = sign * self.potential[node]
        cdef double value, least = INFINITY
        cdef int64_t arc, chosen = -1
        cdef Arc root_arc
        for arc in range(shortlist.first[node], shortlist.first[node + 1]):
            value = shortlist.cost[arc] + sign * self.potential[shortlist.partner[arc]] - own
            value = INFINITY if fabs(value) <= self.tolerance else value
            chosen = arc if value < least else chosen
            least = min(least, value)
        if chosen < 0:
            best[0] = Arc(INFINITY, node, node)
        elif is_row:
            best[0] = Arc(shortlist.cost[chosen], shortlist.partner[chosen], node)
        else:
            best[0] = Arc(shortlist.cost[chosen], node, shortlist.partner[chosen])
        if node < self.n_relaxed and self.nodes[node].parent != self.root:
            value = self._root_arc(node, self.potential[node], &root_arc)
            if value < least and not self.segmented:
                best[0] = root_arc
            least = min(least, value)
        return least

    cdef inline double _root_arc(self, int32_t node, double potential, Arc* arc) noexcept nogil:
        """Find the better direction of a resting root arc, and return its reduced cost."""
        cdef RootArc* resting = &self.root_arcs[node]
        cdef double up = segment_above(resting, resting.low, self.step).cost
        cdef double down = segment_below(resting, resting.low, self.step).cost
        if up - potential < potential - down:
            arc[0] = Arc(up, node, self.root)
            return up - potential
        arc[0] = Arc(-down, self.root, node)
        return potential - down

    cdef void _drain_hot_list(self) noexcept nogil:
        cdef int64_t priced = 0, idle = 0
        cdef int32_t end
        cdef Arc* entering
        while (idle < self.root and priced < LAPS * <int64_t>self.root
               and self.patches.count < self.most_patches):
            end = min(self.cursor + self.block, self.root)
            entering = self._best_of_block(self.cursor, end)
            priced += end - self.cursor
            idle = idle + end - self.cursor if entering == NULL else 0
            self.cursor = 0 if end == self.root else end
            if entering != NULL:
                self._pivot(entering)

    cdef inline Arc* _best_of_block(self, int32_t begin, int32_t end) noexcept nogil:
        cdef double value, least = -self.tolerance
        cdef Arc* best = NULL
        cdef Arc root_arc
        cdef int32_t i
        for i in range(begin, end):
            value = (self.hot[i].cost + potential_of(&self.patches, self.hot[i].head)
                     - potential_of(&self.patches, self.hot[i].tail))
            if value < least:
                least, best = value, &self.hot[i]
        if not self.segmented:
            return best
        # A pivot swings the potentials of a whole tree past the segments' prices, so root arcs
        # would go stale at once in the hot list. They are priced afresh.
        for i in range(begin, min(end, self.n_relaxed)):
            if self.nodes[i].parent != self.root:
                value = self._root_arc(i, potential_of(&self.patches, i), &root_arc)
                if value < least:
                    least, best = value, &self.hot[self.root]
                    best[0] = root_arc
        return best

    # Pivoting

    cdef void _pivot(self, Arc* slot) noexcept nogil:
        """Bring the arc in a hot slot into the basis. The leaving arc takes over the slot."""
        cdef int32_t tail = slot.tail, head = slot.head, node = min(tail, head)
        cdef double capacity = INFINITY, cost = slot.cost, amount, reduced_cost
        cdef RootArc* root_arc = NULL
        cdef Segment segment
        cdef Bottleneck up, down
        slot.cost = INFINITY
        if max(tail, head) == self.root:
            if self.nodes[node].parent == self.root:
                return
            root_arc = &self.root_arcs[node]
            if head == self.root:
                segment = segment_above(root_arc, root_arc.low, self.step)
            else:
                segment = segment_below(root_arc, root_arc.low, self.step)
            capacity = flow_between(root_arc, segment.low, segment.high)

        reduced_cost = cost + trace_cycle(self.nodes, tail, head, &self.tail_path, &self.head_path)
        if reduced_cost >= -self.tolerance:
            return
        self.n_pivots += 1
        up = tightest_up(self.nodes, self.head_path)
        down = tightest_down(self.nodes, self.tail_path)
        amount = min(up.room, capacity, down.room)
        push_flow(self.nodes, self.tail_path, -amount)
        push_flow(self.nodes, self.head_path, amount)

        # Of equal bottlenecks the last along the cycle leaves, which rules out cycling.
        if up.room != amount and capacity == amount:
            root_arc.low = root_arc.high = segment.high if head == self.root else segment.low
            return
        if root_arc != NULL:
            root_arc.low, root_arc.high = segment.low, segment.high
        if up.room == amount:
            self._leave(self.head_path.nodes[up.position], True, slot)
            rehang(self.nodes, self.head_path, up.position, self.tail_path,
                   Node(tail, 0, -cost, amount, capacity - amount))
            follow_rehang(&self.patches, self.nodes, self.head_path, up.position, -reduced_cost)
        else:
            self._leave(self.tail_path.nodes[down.position], False, slot)
            rehang(self.nodes, self.tail_path, down.position, self.head_path,
                   Node(head, 0, cost, capacity - amount, amount))
            follow_rehang(&self.patches, self.nodes, self.tail_path, down.position, reduced_cost)

    cdef inline void _leave(self, int32_t node, bint upwards, Arc* slot) noexcept nogil:
        """Take the arc above node, which is full in that direction, out of the basis."""
        cdef int32_t parent = self.nodes[node].parent
        cdef RootArc* arc
        if parent == self.root:
            arc = &self.root_arcs[node]
            arc.low = arc.high = arc.high if upwards else arc.low
        elif node > parent:
            slot[0] = Arc(self.nodes[node].rise, node, parent)
        else:
            slot[0] = Arc(-self.nodes[node].rise, parent, node)
        split_above(&self.patches, self.nodes, node)

    # Reading the basis

    def potentials(self):
        self._sum_potentials()
        return np.array(<double[:self.root]>self.potential)

    def support(self):
        """The rows, columns and flows of the tree's transport arcs."""
        cdef int32_t node, parent, count = 0
        cdef int32_t[::1] rows = np.empty(self.root, dtype=np.int32)
        cdef int32_t[::1] columns = np.empty(self.root, dtype=np.int32)
        cdef double[::1] flows = np.empty(self.root)
        for node in range(self.root):
            parent = self.nodes[node].parent
            if parent != self.root:
                rows[count] = min(node, parent)
                columns[count] = max(node, parent) - self.n_rows
                flows[count] = min(self.nodes[node].room_up, self.nodes[node].room_down)
                count += 1
        return np.asarray(rows)[:count], np.asarray(columns)[:count], np.asarray(flows)[:count]
