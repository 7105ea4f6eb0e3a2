// The numeric factorisation. It looks left: a supernode gathers its descendants' updates in a
// fixed order, so threads never write to the same panel and the result does not depend on them.
#include "cholesky.hpp"

#include <sys/mman.h>

#include <atomic>

#include "dense.hpp"
#include "interrupt.hpp"
#include "laplacian.hpp"
#include "parallel.hpp"

namespace dq {
namespace {

constexpr double kPivotFloor = 1e-14;   // of the diagonal entry: below it a pivot is rounding
constexpr double kWorkPerThread = 8e6;  // multiply-adds that repay starting a thread
constexpr double kSupernodeCost = 2e3;  // what visiting a supernode costs, in multiply-adds

template <int B>
void assemble(const Pattern& p, int s, const int* local, const double* diagonal, const double* off,
              double* panel) {
    const size_t ld = size_t(p.height(s)) * B;
    std::fill_n(panel, ld * p.width(s) * B, 0.0);
    for (int j = 0; j < p.width(s); ++j) {
        const double* from = diagonal + size_t(p.order[p.first[s] + j]) * B * B;
        for (int c = 0; c < B; ++c) std::copy_n(from + c * B, B, panel + (j * B + c) * ld + j * B);
    }
    for (const Pattern::Entry& entry : p.entries[s]) {
        const double* from = off + size_t(entry.edge) * B * B;
        double* to = panel + (entry.column - p.first[s]) * B * ld + local[entry.row];
        const int down = entry.flip ? 1 : B, across = entry.flip ? B : 1;
        DQ_UNROLL for (int c = 0; c < B; ++c) {
            DQ_UNROLL for (int r = 0; r < B; ++r) to[c * ld + r] += from[r * down + c * across];
        }
    }
}

// `laplacian` is a Laplacian*, or nullptr for a plain factorisation.
template <int B, int W, class Pivots>
int eliminate(const Pattern& p, int s, const double* diagonal, double* panel, double* scratch,
              Pivots laplacian) {
    const int height = p.height(s);
    const size_t ld = size_t(height) * B;
    int pinned = 0;
    for (int j = 0; j < p.width(s); ++j) {
        double* const corner = panel + j * B * ld + j * B;
        if (j > 0) {
            subtract_outer<B, W>(
                panel + j * B, ld, height - j, 1, j * B, corner, ld, [](int i) { return i * B; },
                [](int) { return 0; }, scratch);
        }
        const double* given = diagonal + size_t(p.order[p.first[s] + j]) * B * B;
        double floor[B];
        if constexpr (std::is_pointer_v<Pivots>) {
            laplacian->pass_on(s, panel, j, j, j + 1);
            laplacian->rebuild_pivot(s, panel, j, floor);
            for (int c = 0; c < B; ++c) floor[c] += kPivotFloor * std::abs(corner[c * ld + c]);
        } else {
            for (int c = 0; c < B; ++c) floor[c] = kPivotFloor * given[c * B + c];
        }
        pinned += eliminate_block<B, W>(corner, ld, (height - j - 1) * B, floor);
        if constexpr (std::is_pointer_v<Pivots>) laplacian->divide(s, panel, j);
    }
    return pinned;
}

}  // namespace

Storage allocate(size_t doubles) {
    constexpr size_t kHugePage = size_t(1) << 21;
    const size_t bytes = (doubles + kSlack) * sizeof(double);
    void* memory = nullptr;
    if (posix_memalign(&memory, bytes < kHugePage ? 64 : kHugePage, bytes)) throw std::bad_alloc();
#ifdef MADV_HUGEPAGE
    if (bytes >= kHugePage) madvise(memory, bytes, MADV_HUGEPAGE);
#endif
    std::fill_n(static_cast<double*>(memory) + doubles, kSlack, 0.0);
    return {static_cast<double*>(memory), &std::free};
}

Cholesky::Cholesky(std::shared_ptr<const Pattern> analysed, int block, int threads)
    : pattern(std::move(analysed)), block(block), threads_(threads), values_(nullptr, &std::free) {
    if (!pattern->fits) throw std::invalid_argument("the pattern passed its limit");
    with_block([](auto) {});
    values_ = allocate(pattern->panel_start.back() * block * block);
    plan_tasks();
}

void Cholesky::plan_tasks() {
    const Pattern& p = *pattern;
    const int count = p.supernodes();
    const double cube = block * block * block, total = p.work * cube + kSupernodeCost * count;
    threads_ = int(std::clamp(total / kWorkPerThread, 1.0, double(std::max(threads_, 1))));
    if (threads_ == 1) {
        subtrees_ = {{0, count}};
        return;
    }
    const double share = total / (8 * threads_);
    std::vector<double> work(count, 0.0);  // of the whole subtree
    std::vector<std::pair<double, Task>> tasks;
    std::vector<int> lowest(count);
    std::iota(lowest.begin(), lowest.end(), 0);
    for (int s = 0; s < count; ++s) {
        const double height = p.height(s) - 0.5 * p.width(s);
        work[s] += 0.5 * height * height * p.width(s) * cube + kSupernodeCost;
        if (const int up = p.parent(s); up >= 0) {
            work[up] += work[s];
            lowest[up] = std::min(lowest[up], lowest[s]);
        }
    }
    for (int s = count - 1; s >= 0; --s) {
        if (work[s] > share) {
            trunk_.push_back(s);
            continue;
        }
        if (tasks.empty() || tasks.back().second.begin != s + 1 || tasks.back().first > share / 4) {
            tasks.push_back({0, {s + 1, s + 1}});
        }
        tasks.back().first += work[s];
        s = tasks.back().second.begin = lowest[s];
    }
    std::reverse(trunk_.begin(), trunk_.end());
    std::sort(tasks.begin(), tasks.end(), [](auto& a, auto& b) { return a.first > b.first; });
    for (const auto& task : tasks) subtrees_.push_back(task.second);
}

template <class Pivots>
int Cholesky::eliminate_all(const double* diagonal, const double* off, Pivots laplacian) {
    const Pattern& p = *pattern;
    std::vector<std::atomic<bool>> done(p.supernodes());
    std::atomic<size_t> next{0};
    std::atomic<int> pinned{0};
    std::atomic<bool> stop{false};
    const std::unique_ptr<int[]> locals(new int[size_t(threads_) * p.size]);

    const auto factor_supernode = [&](auto size, auto lanes, int s, int* local) {
        constexpr int B = size, W = lanes;
        alignas(64) double scratch[kStrip * Pattern::kWidest * B];
        const size_t ld = size_t(p.height(s)) * B;
        const int first = p.first[s];
        double* const own = panel(s);
        for (int i = 0, height = p.height(s); i < height; ++i) local[p.rows_of(s)[i]] = i * B;
        assemble<B>(p, s, local, diagonal, off, own);
        for (const auto [from, begin, end] : p.updates[s]) {
            while (!done[from].load(std::memory_order_acquire)) {
                if (stop || (interrupted() && (stop = true))) return;
                std::this_thread::yield();
            }
            const int* rows = p.rows_of(from) + begin;
            subtract_outer<B, W>(
                panel(from) + begin * B, size_t(p.height(from)) * B, p.height(from) - begin,
                end - begin, p.width(from) * B, own, ld, [=](int i) { return local[rows[i]]; },
                [=](int j) { return (rows[j] - first) * B * ld; }, scratch);
            if constexpr (std::is_pointer_v<Pivots>) {
                laplacian->pass_on(from, panel(from), p.width(from), begin, end);
            }
        }
        if (const int count = eliminate<B, W>(p, s, diagonal, own, scratch, laplacian)) {
            pinned += count;
        }
        done[s].store(true, std::memory_order_release);
    };
    in_parallel(threads_, [&](int thread) {
        int* const local = locals.get() + size_t(thread) * p.size;
        const auto work = [&](auto size) {
            vectorised<(size >= 3 ? 8 : 4)>([&](auto lanes) {
                for (size_t k; (k = next++) < subtrees_.size() + trunk_.size();) {
                    const int top = k < subtrees_.size() ? -1 : trunk_[k - subtrees_.size()];
                    const Task task = top < 0 ? subtrees_[k] : Task{top, top + 1};
                    for (int s = task.begin; s < task.end; ++s) {
                        if (p.is_checkpoint(s) && interrupted()) stop = true;
                        if (stop.load(std::memory_order_relaxed)) return;
                        factor_supernode(size, lanes, s, local);
                    }
                }
            });
        };
        if constexpr (std::is_pointer_v<Pivots>) {
            with_size<3, 6>(block, work);
        } else {
            with_block(work);
        }
    });
    return pinned;
}

int Cholesky::factor(const double* diagonal, const double* off) {
    return eliminate_all(diagonal, off, nullptr);
}

int Cholesky::factor_laplacian(const double* poses, const double* ground, const double* off,
                               double floor) {
    Laplacian laplacian(*pattern, block, poses, ground, floor);
    return eliminate_all(ground, off, &laplacian);
}

}  // namespace dq
