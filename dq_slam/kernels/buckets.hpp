// Lists of items grouped by an integer, built by a counting sort.
#pragma once

#include <cstdint>
#include <numeric>
#include <vector>

namespace dq {

template <class Item>
struct Buckets {
    struct Range {
        const Item *from, *to;
        const Item* begin() const { return from; }
        const Item* end() const { return to; }
    };

    Buckets() = default;

    // each(put) is called twice, and must call put(bucket, item) for the same items both times.
    template <class Each>
    Buckets(int count, Each each) : start(count + 2, 0) {
        each([&](int bucket, const Item&) { ++start[bucket + 2]; });
        std::partial_sum(start.begin(), start.end(), start.begin());
        items.resize(start.back());
        each([&](int bucket, const Item& item) { items[start[bucket + 1]++] = item; });
    }

    Range operator[](int k) const { return {items.data() + start[k], items.data() + start[k + 1]}; }
    int count(int k) const { return int(start[k + 1] - start[k]); }

    std::vector<int64_t> start;
    std::vector<Item> items;
};

struct Link {
    int pose, edge;
};

// Each pose's neighbours, in the order of the edges. Priors (a negative source) are left out.
inline Buckets<Link> neighbours(int size, int edges, const int* source, const int* target) {
    return Buckets<Link>(size, [&](auto put) {
        for (int e = 0; e < edges; ++e) {
            if (source[e] < 0) continue;
            put(source[e], {target[e], e});
            put(target[e], {source[e], e});
        }
    });
}

}  // namespace dq
