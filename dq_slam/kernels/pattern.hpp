// The ordering and symbolic analysis of a graph, shared by factorisations of every block size.
#pragma once

#include <cstdint>
#include <vector>

#include "buckets.hpp"

namespace dq {

// Positions, rows and columns count blocks, in elimination order.
struct Pattern {
    static constexpr int kWidest = 16;  // columns in a supernode: a panel should stay in cache

    // Rows begin..end of a descendant are columns of the supernode that it updates.
    struct Update {
        int from, begin, end;
    };
    // Where an edge's block goes. It is given as (target, source), and `flip` transposes it.
    struct Entry {
        int edge, row, column;
        bool flip;
    };

    // Edges with a negative source touch the diagonal only. The analysis stops, with `fits`
    // false, once the factor is known to need more than max_blocks.
    Pattern(int size, int edges, const int* source, const int* target, int64_t max_blocks);

    int supernodes() const { return int(first.size()) - 1; }
    int width(int s) const { return first[s + 1] - first[s]; }
    int height(int s) const { return int(row_start[s + 1] - row_start[s]); }
    const int* rows_of(int s) const { return rows.data() + row_start[s]; }
    // Whether to look for an interrupt at a supernode: most are too small to repay that.
    bool is_checkpoint(int s) const { return height(s) > 64 || s % 1024 == 1023; }
    int parent(int s) const { return height(s) > width(s) ? owner[rows_of(s)[width(s)]] : -1; }

    int size, edges;
    bool fits = false;
    double work = 0;                   // block products in one factorisation
    std::vector<int> order, position;  // position -> pose, and back
    std::vector<int> first, owner;     // supernode -> its first column; column -> supernode
    std::vector<int> rows;             // each supernode's own columns, then the rows below
    std::vector<int64_t> row_start, panel_start;
    Buckets<Update> updates;  // by the supernode that receives them
    Buckets<Entry> entries;   // by the supernode that holds them
};

// A fill-reducing elimination order: position -> pose.
std::vector<int> minimum_degree(int size, int edges, const int* source, const int* target);

}  // namespace dq
