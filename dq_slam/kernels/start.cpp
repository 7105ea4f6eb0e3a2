// A graph's pieces, and first poses for them.
#include <algorithm>

#include "buckets.hpp"
#include "edges.hpp"

namespace dq {

// Number the connected pieces in the order of their first pose, and mark the edges that joined
// two pieces when they came. Priors join nothing.
void label_pieces(int size, int count, const int* source, const int* target, int* piece,
                  bool* joins) {
    std::iota(piece, piece + size, 0);
    const auto root = [&](int pose) {
        while (piece[pose] != pose) pose = piece[pose] = piece[piece[pose]];
        return pose;
    };
    for (int e = 0; e < count; ++e) {
        const int b = root(target[e]), a = source[e] < 0 ? b : root(source[e]);
        joins[e] = a != b;
        piece[std::max(a, b)] = std::min(a, b);
    }
    for (int pose = 0, pieces = 0; pose < size; ++pose) {
        piece[pose] = piece[pose] == pose ? pieces++ : piece[piece[pose]];
    }
}

// Put the first pose of each piece at the identity. Then place the pose with the most placed
// neighbours, oldest first, at the sign-aligned weighted mean of what they predict.
void place(const Edges& edges, const double* weight, double* poses) {
    constexpr int kMostSupport = 8, kPlaced = -1;
    const Buckets<Link> links = neighbours(edges.size, edges.count, edges.source, edges.target);
    std::vector<int> support(edges.size, 0), queue[kMostSupport + 1];
    size_t head[kMostSupport + 1] = {};
    edges.run([&](auto motion, auto) {
        using Motion = decltype(motion);
        for (int root = 0; root < edges.size; ++root) {
            if (support[root] == kPlaced) continue;
            Motion::identity().store(poses + size_t(8) * root);
            queue[0].push_back(root);
            for (int level = 0; level >= 0;) {
                if (head[level] == queue[level].size()) {
                    --level;
                    continue;
                }
                const int pose = queue[level][head[level]++];
                if (support[pose] == kPlaced) continue;
                support[pose] = kPlaced;
                const Motion here = at<Motion>(poses, pose).unit();
                here.store(poses + size_t(8) * pose);
                for (const auto [next, e] : links[pose]) {
                    if (support[next] == kPlaced) continue;
                    const Motion step = at<Motion>(edges.measured, e);
                    Motion sum = here * (edges.source[e] == pose ? step : step.conjugate());
                    if (support[next] == 0) {
                        sum = sum * weight[e];
                    } else {
                        const Motion others = at<Motion>(poses, next);
                        sum = others + sum * std::copysign(weight[e], sum.alignment(others));
                    }
                    sum.store(poses + size_t(8) * next);
                    if (support[next] == kMostSupport) continue;
                    queue[++support[next]].push_back(next);
                    level = std::max(level, support[next]);
                }
            }
        }
    });
}

}  // namespace dq
