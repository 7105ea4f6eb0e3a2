#include "pattern.hpp"

#include <algorithm>

#include "interrupt.hpp"

namespace dq {
namespace {

// The share of explicit zeros that a supernode may store in exchange for longer dense loops.
constexpr double kZeroShare = 0.1;

// For each row, the columns left of the diagonal that hold an edge.
Buckets<int> lower_rows(const Pattern& p, const int* source, const int* target) {
    return Buckets<int>(p.size, [&](auto put) {
        for (int e = 0; e < p.edges; ++e) {
            if (source[e] < 0) continue;
            const int a = p.position[source[e]], b = p.position[target[e]];
            put(std::max(a, b), std::min(a, b));
        }
    });
}

// Find the elimination tree and each column's blocks, by walking every row's subtree.
bool count_columns(const Buckets<int>& lower, int64_t budget, std::vector<int>& parent,
                   std::vector<int>& count) {
    std::vector<int> seen(parent.size());
    for (int row = 0; row < int(parent.size()); ++row) {
        seen[row] = row;
        for (int column : lower[row]) {
            for (; seen[column] != row; column = parent[column], --budget) {
                if (parent[column] < 0) parent[column] = row;
                seen[column] = row;
                ++count[column];
            }
        }
        if (--budget < 0 || (row % 1024 == 1023 && interrupted())) return false;
    }
    return true;
}

// New positions that keep each subtree together, with the tallest child next to its parent.
std::vector<int> postorder(const std::vector<int>& parent, const std::vector<int>& count) {
    const int size = int(parent.size());
    std::vector<int> span(size, 1), tallest(size, -1), moved(size), next(size);
    for (int k = 0; k < size; ++k) {
        if (parent[k] < 0) continue;
        span[parent[k]] += span[k];
        int& child = tallest[parent[k]];
        if (child < 0 || count[k] >= count[child]) child = k;
    }
    for (int k = size - 1, next_root = size - 1; k >= 0; --k) {
        const int up = parent[k];
        if (up >= 0 && tallest[up] == k) {
            moved[k] = moved[up] - 1;
        } else {
            int& slot = up < 0 ? next_root : next[up];
            moved[k] = slot;
            slot -= span[k];
        }
        next[k] = moved[k] - 1 - (tallest[k] < 0 ? 0 : span[tallest[k]]);
    }
    return moved;
}

// Group columns into supernodes, and lay out their rows and panels.
void group_columns(Pattern& p, const std::vector<int>& parent, const std::vector<int>& count) {
    p.owner.resize(p.size);
    p.first = {0};
    p.row_start = p.panel_start = {0};
    int64_t filled = 0;
    for (int k = 0; k < p.size; ++k) {
        p.owner[k] = p.supernodes();
        p.work += 0.5 * count[k] * count[k];
        filled += count[k];
        const int64_t width = k + 1 - p.first.back(), height = width - 1 + count[k];
        if (parent[k] == k + 1 && width < Pattern::kWidest) {
            const int64_t stored = (width + 1) * count[k + 1] + width * (width + 1) / 2;
            if (stored - filled - count[k + 1] <= kZeroShare * stored) continue;
        }
        p.first.push_back(k + 1);
        p.row_start.push_back(p.row_start.back() + height);
        p.panel_start.push_back(p.panel_start.back() + height * width);
        filled = 0;
    }
}

void list_rows(Pattern& p, const std::vector<int>& parent) {
    const int count = p.supernodes();
    p.rows.resize(p.row_start.back());
    std::vector<int64_t> end(p.row_start.begin(), p.row_start.end() - 1);
    std::vector<int> seen(count, -1), above(count);
    for (int s = 0; s < count; ++s) {
        const int up = parent[p.first[s + 1] - 1];
        above[s] = up < 0 ? -1 : p.owner[up];
    }
    const Buckets<int> touched(p.size, [&](auto put) {
        for (const Pattern::Entry& entry : p.entries.items) put(entry.row, p.owner[entry.column]);
    });
    for (int row = 0; row < p.size; ++row) {
        seen[p.owner[row]] = p.rows[end[p.owner[row]]++] = row;
        for (int s : touched[row]) {
            for (; seen[s] != row; s = above[s]) seen[s] = p.rows[end[s]++] = row;
        }
    }
}

void list_updates(Pattern& p) {
    p.updates = Buckets<Pattern::Update>(p.supernodes(), [&](auto put) {
        for (int s = 0; s < p.supernodes(); ++s) {
            const int* rows = p.rows_of(s);
            const int height = p.height(s);
            for (int begin = p.width(s), end = begin; begin < height; begin = end) {
                const int receiver = p.owner[rows[begin]];
                while (end < height && rows[end] < p.first[receiver + 1]) ++end;
                put(receiver, {s, begin, end});
            }
        }
    });
}

}  // namespace

Pattern::Pattern(int size, int edges, const int* source, const int* target, int64_t max_blocks)
    : size(size), edges(edges), order(minimum_degree(size, edges, source, target)), position(size) {
    for (int k = 0; k < size; ++k) position[order[k]] = k;
    std::vector<int> tree(size, -1), blocks(size, 1);
    if (!count_columns(lower_rows(*this, source, target), max_blocks, tree, blocks)) return;

    const std::vector<int> moved = postorder(tree, blocks);
    std::vector<int> parent(size), count(size);
    for (int k = 0; k < size; ++k) {
        parent[moved[k]] = tree[k] < 0 ? -1 : moved[tree[k]];
        count[moved[k]] = blocks[k];
        position[k] = moved[position[k]];
        order[position[k]] = k;
    }
    group_columns(*this, parent, count);
    if (panel_start.back() > max_blocks) return;

    entries = Buckets<Entry>(supernodes(), [&](auto put) {
        for (int e = 0; e < edges; ++e) {
            if (source[e] < 0) continue;
            const int a = position[source[e]], b = position[target[e]];
            put(owner[std::min(a, b)], {e, std::max(a, b), std::min(a, b), a > b});
        }
    });
    list_rows(*this, parent);
    list_updates(*this);
    fits = true;
}

}  // namespace dq
