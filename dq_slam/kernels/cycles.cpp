// Cycles through one or two edges and the odometry between their ends: errors and variances.
#include <algorithm>

#include "edges.hpp"
#include "jacobian.hpp"

namespace dq {
namespace {

// An edge's stated variance on an axis, given the others. Zero means that the axis is free.
template <class Motion>
double variance(const Edges& edges, size_t e, int k) {
    const double information = edges.information[36 * e + 7 * Motion::axis(k)];
    return information > 0 ? 1 / information : 0;
}

// The least motion of the map that takes an edge's target to where the edge has it.
template <class Motion>
Motion correction(const Edges& edges, const double* poses, size_t e) {
    const Motion source = at<Motion>(poses, edges.source[e]);
    const Motion target = at<Motion>(poses, edges.target[e]);
    const Term<Motion> term(edges, e, source, target);
    Point shift = {};
    double turn[Motion::kAxes] = {};
    for (int k = 0; k < Motion::kAxes; ++k) {
        if (variance<Motion>(edges, e, k) == 0) continue;
        (k < Motion::kSpace ? shift[k] : turn[k]) = -term.residual[k];
    }
    shift = rotate((source * at<Motion>(edges.measured, e)).turn(), shift);
    return Motion::from({1, 0, 0, 0}, shift) * target * Motion::exp(turn) * target.conjugate();
}

// A row of `along`: sums over the odometry up to a pose, and that pose's dead-reckoned position.
struct Along {
    double way, shift, turn, first[3], second[3][3];
    Point position;
};
static_assert(sizeof(Along) == kAlongColumns * sizeof(double));

// What the odometry between two poses adds to a cycle, seen from the second.
struct Stretch {
    Stretch(const Along& from, const Along& to) {
        const double sign = to.way + to.turn < from.way + from.turn ? -1 : 1;
        way = std::abs(to.way - from.way);
        shift = std::abs(to.shift - from.shift), turn = std::abs(to.turn - from.turn);
        const Point& c = to.position;
        for (int r = 0; r < 3; ++r) {
            chord[r] = c[r] - from.position[r];
            for (int k = 0; k < 3; ++k) {
                moment[r][k] = turn * c[r] * c[k] +
                               sign * (to.second[r][k] - from.second[r][k] -
                                       c[r] * (to.first[k] - from.first[k]) -
                                       c[k] * (to.first[r] - from.first[r]));
            }
        }
        lever = std::max(moment[0][0] + moment[1][1] + moment[2][2], 0.0);
    }

    // The variance of the chord's length.
    double along_chord() const {
        const Point pulled = {dot(moment[0], chord), dot(moment[1], chord), dot(moment[2], chord)};
        const double across = lever - dot(pulled, chord) / std::max(dot(chord, chord), 1e-300);
        return shift + std::max(across, 0.0) + lever * std::min(turn, 1.0) / 4;
    }

    double way, shift, turn, lever;  // `lever` sums each angle's variance times its arm squared
    Point chord;
    Square<3> moment;
};

}  // namespace

void corrections(const Edges& edges, const double* poses, double* motions) {
    edges.run([&](auto motion, auto) {
        for (size_t e = 0; e < size_t(edges.count); ++e) {
            correction<decltype(motion)>(edges, poses, e).store(motions + 8 * e);
        }
    });
}

// _native.pyi says what goes in and what comes out.
void cycle_errors(const Edges& edges, const double* poses, const double* sums, size_t count,
                  const int* first, const int* second, double* out, double* way) {
    const auto along = [&](int pose) -> const Along& {
        return reinterpret_cast<const Along*>(sums)[pose < 0 ? edges.size : pose];
    };
    edges.run([&](auto motion, auto) {
        using Motion = decltype(motion);
        constexpr int N = Motion::kAxes, S = Motion::kSpace;
        const auto ends = [&](size_t e) {  // the earlier one first
            const int source = edges.source[e], target = edges.target[e];
            return along(source).way > along(target).way ? std::pair(target, source)
                                                         : std::pair(source, target);
        };
        Motion move = Motion::identity();
        for (size_t i = 0; i < count; ++i) {
            const int a = first[i], b = second[i];
            const auto [low, high] = ends(b);
            const auto [other_low, other_high] = a < 0 ? std::pair(low, low) : ends(a);
            // The error of b, once the map at the later ends has moved so that a holds exactly.
            if (i == 0 || a != first[i - 1]) {
                move = a < 0 ? Motion::identity() : correction<Motion>(edges, poses, a);
                if (a >= 0 && other_high != edges.target[a]) move = move.conjugate();
            }
            const Motion early = at<Motion>(poses, low), late = move * at<Motion>(poses, high);
            const bool forward = high == edges.target[b];
            auto error = Term<Motion>(edges, b, forward ? early : late, forward ? late : early).residual;

            const Stretch before(along(other_low), along(low)), after(along(other_high), along(high));
            const Point reach = at<Motion>(edges.measured, b).translation();
            const double arm = low < 0 ? 0 : dot(reach, reach), across = (S - 1.0) / S;
            const double lever = before.lever + after.lever + before.turn * arm;
            double *const squares = out + i * N, *const odometry = squares + count * N;
            double* const own = odometry + count * N;
            for (int k = 0; k < N; ++k) {
                const double mine = variance<Motion>(edges, b, k);
                const double others = a < 0 ? 0 : variance<Motion>(edges, a, k);
                const bool used = mine > 0 && (a < 0 || others > 0);
                own[k] = used * (mine + others);
                odometry[k] = used * (k < S ? before.shift + after.shift + across * lever
                                            : before.turn + after.turn);
                error[k] *= used;
            }
            if (a >= 0 && own[N - 1] > 0) {  // the error of a's angle moves b too
                const double turn = variance<Motion>(edges, a, N - 1);
                for (int k = 0; k < S; ++k) {
                    own[k] += (own[k] > 0) * across * turn * dot(after.chord, after.chord);
                }
            } else if (a >= 0 && low < 0 && own[0] > 0 && own[1] > 0) {
                // The heading of a run of fixes is not known yet, so only distances can be tested.
                const Point from = at<Motion>(edges.measured, a).translation();
                const Point stated = rotate(at<Motion>(edges.measured, b).turn().conjugate(),
                                            {reach[0] - from[0], reach[1] - from[1], reach[2] - from[2]});
                double fixed = 0, driven = 0;
                for (int k = 0; k < S; ++k) {
                    fixed += (own[k] > 0) * stated[k] * stated[k];
                    driven += (own[k] > 0) * (stated[k] + error[k]) * (stated[k] + error[k]);
                }
                error = {std::sqrt(driven) - std::sqrt(fixed)};
                own[0] = (own[0] + own[1]) / 2, odometry[0] = after.along_chord();
                for (int k = 1; k < N; ++k) own[k] = odometry[k] = 0;
            }
            for (int k = 0; k < N; ++k) squares[k] = error[k] * error[k];
            way[i] = before.way, way[count + i] = after.way;
        }
    });
}

}  // namespace dq
