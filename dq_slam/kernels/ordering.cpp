// Odometry chains are eliminated first, in linear time; Eigen's AMD orders what remains.
#define EIGEN_MPL2_ONLY
#define EIGEN_NO_DEBUG
#include <Eigen/OrderingMethods>
#include <Eigen/SparseCore>

#include "pattern.hpp"

namespace dq {

std::vector<int> minimum_degree(int size, int edges, const int* source, const int* target) {
    const Buckets<Link> links = neighbours(size, edges, source, target);
    std::vector<int> order, rest, index(size, -1);
    order.reserve(size);

    // Eliminating a chain of poses with two links each leaves one link between its ends.
    for (int pose = 0; pose < size; ++pose) {
        if (links.count(pose) == 2) continue;
        index[pose] = int(rest.size());
        rest.push_back(pose);
    }
    // Taking every other pose first adds no fill, and keeps the elimination tree shallow: steps
    // that do not wait for each other overlap in the CPU.
    for (int64_t step = 1; step <= size; step *= 2) {
        for (int64_t pose = step - 1; pose < size; pose += 2 * step) {
            if (index[pose] < 0) order.push_back(int(pose));
        }
    }
    const int count = int(rest.size());
    if (count == 0) return order;

    Eigen::SparseMatrix<char, Eigen::ColMajor, int> matrix(count, count);
    matrix.resizeNonZeros(links.items.size() + count);
    std::vector<int> seen(count, -1);
    int filled = 0;
    for (int column = 0; column < count; ++column) {
        matrix.outerIndexPtr()[column] = filled;
        matrix.innerIndexPtr()[filled++] = seen[column] = column;
        for (Link link : links[rest[column]]) {
            while (index[link.pose] < 0) {
                const Link* ends = links[link.pose].begin();
                link = ends[ends->edge == link.edge ? 1 : 0];
            }
            const int row = index[link.pose];
            if (seen[row] != column) matrix.innerIndexPtr()[filled++] = row;
            seen[row] = column;
        }
    }
    matrix.outerIndexPtr()[count] = filled;
    matrix.resizeNonZeros(filled);

    // The matrix is symmetric already, so AMDOrdering's symmetrising copy is passed over.
    Eigen::PermutationMatrix<Eigen::Dynamic, Eigen::Dynamic, int> permutation;
    Eigen::internal::minimum_degree_ordering(matrix, permutation);
    for (int k = 0; k < count; ++k) order.push_back(rest[permutation.indices()[k]]);
    return order;
}

}  // namespace dq
