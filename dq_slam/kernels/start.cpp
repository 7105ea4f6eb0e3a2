// A graph's components, and first poses for them.
#include <algorithm>

#include "buckets.hpp"
#include "edges.hpp"

namespace dq {

// Number the connected components in the order of their first pose, and mark the edges that joined
// two components when they came. Priors join nothing.
void label_components(int size, int count, const int* source, const int* target, int* component,
                      bool* joins) {
    std::iota(component, component + size, 0);
    const auto root = [&](int pose) {
        while (component[pose] != pose) pose = component[pose] = component[component[pose]];
        return pose;
    };
    for (int e = 0; e < count; ++e) {
        const int b = root(target[e]), a = source[e] < 0 ? b : root(source[e]);
        joins[e] = a != b;
        component[std::max(a, b)] = std::min(a, b);
    }
    for (int pose = 0, components = 0; pose < size; ++pose) {
        component[pose] = component[pose] == pose ? components++ : component[component[pose]];
    }
}

// Sum the edges' values from a leaf of each tree, the lowest, to every pose of that tree.
void sum_along_forest(int size, int count, const int* source, const int* target, int width,
                      const double* values, double* sums) {
    const Buckets<Link> links = neighbours(size, count, source, target);
    std::vector<char> reached(size, false);
    std::vector<int> stack;
    std::fill_n(sums, size_t(size) * width, 0.0);
    for (int leaf = 0; leaf < size; ++leaf) {
        if (reached[leaf] || links.count(leaf) > 1) continue;
        reached[stack.emplace_back(leaf)] = true;
        while (!stack.empty()) {
            const size_t pose = stack.back();
            stack.pop_back();
            for (const auto [next, e] : links[pose]) {
                if (reached[next]) continue;
                reached[stack.emplace_back(next)] = true;
                for (int k = 0; k < width; ++k) {
                    sums[size_t(next) * width + k] =
                        sums[pose * width + k] + values[size_t(e) * width + k];
                }
            }
        }
    }
}

// Put the first pose of each component at the identity. Then place the pose with the most placed
// neighbours, oldest first, at the sign-aligned weighted mean of what they predict.
void initial_poses(const Edges& edges, const double* weight, double* poses) {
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
