// The Python face of the kernels. _native.pyi describes each call.
#include "arrays.hpp"
#include "edges.hpp"

namespace py = pybind11;

namespace dq {
namespace {

struct OwnedEdges : Edges {
    OwnedEdges(int size, Indices from, Indices to, Reals motions, Reals matrices, bool planar,
               std::optional<Reals> arms, std::optional<Reals> axes)
        : Edges{size,
                int(from.size()),
                from.data(),
                to.data(),
                data(motions, {from.size(), 8}),
                data(matrices, {from.size(), 6, 6}),
                planar,
                data(arms, {from.size(), 3}),
                data(axes, {from.size(), 3})},
          kept(py::make_tuple(from, to, motions, matrices, arms, axes)) {
        check_ends(size, from, to);
    }
    const double* per_pose(const Reals& motions) const { return data(motions, {size, 8}); }
    const double* per_edge(const Reals& motions) const { return data(motions, {count, 8}); }
    void check(const Cholesky& factor, int block) const {
        if (factor.block != block || factor.pattern->size != size) {
            throw std::invalid_argument("the factor belongs to another matrix");
        }
    }

    py::tuple kept;
};
using Self = const OwnedEdges&;

void bind_motions(py::module_& m) {
    m.def("from_poses", [](Reals poses) {
        const py::ssize_t n = poses.size() / 7;
        Output<> out{n, 8};
        released(from_poses, n, data(poses, {n, 7}), out);
        return out.array;
    });
    m.def("to_poses", [](Reals motions) {
        const py::ssize_t n = motions.size() / 8;
        Output<> out{n, 7};
        released(to_poses, n, data(motions, {n, 8}), out);
        return out.array;
    });
    m.def("multiply", [](Reals left, Reals right) {
        const py::ssize_t n = left.size() / 8;
        Output<> out{n, 8};
        released(multiply, n, data(left, {n, 8}), data(right, {n, 8}), out);
        return out.array;
    });
    m.def("move_components", [](Reals motions, Indices component, Reals poses) {
        const py::ssize_t n = component.size(), count = motions.size() / 8;
        if (std::any_of(component.data(), component.data() + n,
                        [&](int k) { return k >= count; })) {
            throw std::invalid_argument("a component has no motion");
        }
        Output<> out{n, 8};
        released(move_components, n, data(motions, {count, 8}), component.data(),
                 data(poses, {n, 8}), out);
        return out.array;
    });
    m.def("adjoints", [](Reals motions, bool planar) {
        const py::ssize_t n = motions.size() / 8, k = planar ? 3 : 6;
        Output<> out{n, k, k};
        released(adjoints, n, data(motions, {n, 8}), planar, out);
        return out.array;
    });
    m.def("sum_along_forest", [](int size, Indices source, Indices target, Reals values) {
        check_ends(size, source, target);
        const py::ssize_t width = values.ndim() == 2 ? values.shape(1) : 0;
        Output<> sums{size, width};
        released(sum_along_forest, size, source.size(), source.data(), target.data(), width,
                 data(values, {source.size(), width}), sums);
        return sums.array;
    });
    m.def("label_components", [](int size, Indices source, Indices target) {
        check_ends(size, source, target);
        Output<int> component{size};
        Output<bool> joins{source.size()};
        released(label_components, size, source.size(), source.data(), target.data(), component,
                 joins);
        return py::make_tuple(component.array, joins.array);
    });
}

void bind_factorisation(py::module_& m) {
    py::class_<Pattern, std::shared_ptr<Pattern>>(m, "Pattern")
        .def(py::init([](int size, Indices source, Indices target, int64_t max_blocks) {
            check_ends(size, source, target);
            const int count = int(source.size()), *from = source.data(), *to = target.data();
            return released(
                [&] { return std::make_shared<Pattern>(size, count, from, to, max_blocks); });
        }))
        .def_readonly("fits", &Pattern::fits)
        .def_readonly("work", &Pattern::work)
        .def_property_readonly("blocks",
                               [](const Pattern& p) { return p.fits ? p.panel_start.back() : 0; });

    py::class_<Cholesky>(m, "Cholesky")
        .def(py::init<std::shared_ptr<Pattern>, int, int>())
        .def("factor",
             [](Cholesky& c, Reals diagonal, Reals off) {
                 const int b = c.block;
                 return released(&Cholesky::factor, c, data(diagonal, {c.pattern->size, b, b}),
                                 data(off, {c.pattern->edges, b, b}));
             })
        .def("factor_laplacian",
             [](Cholesky& c, Reals poses, Reals ground, Reals off, double floor) {
                 const int b = c.block, n = c.pattern->size;
                 return released(&Cholesky::factor_laplacian, c, data(poses, {n, 8}),
                                 data(ground, {n, b, b}), data(off, {c.pattern->edges, b, b}),
                                 floor);
             })
        .def("null_vector",
             [](const Cholesky& c, Reals pinned) {
                 Output<> out{c.pattern->size, c.block};
                 released(&Cholesky::null_vector, c, data(pinned, {c.pattern->size, c.block}), out);
                 return out.array;
             })
        .def("solve",
             [](const Cholesky& c, Reals right) {
                 Output<> out{c.pattern->size, c.block};
                 released(&Cholesky::solve, c, data(right, {c.pattern->size, c.block}), out);
                 return out.array;
             })
        .def("invert",
             [](const Cholesky& c) {
                 const int b = c.block;
                 Output<> diagonal{c.pattern->size, b, b}, off{c.pattern->edges, b, b};
                 released(&Cholesky::invert, c, diagonal, off);
                 return py::make_tuple(diagonal.array, off.array);
             })
        .def("propagate", [](const Cholesky& c, Indices starts, Indices poses, Reals blocks) {
            const py::ssize_t count = starts.size() - 1, size = poses.size(), b = c.block;
            const int *first = starts.data(), *pose = poses.data();
            if (count < 0 || first[0] < 0 || first[count] > size ||
                !std::is_sorted(first, first + count + 1) ||
                std::any_of(pose, pose + size, [&](int k) { return k >= c.pattern->size; })) {
                throw std::invalid_argument("a Jacobian's blocks are not at poses of the graph");
            }
            Output<> out{count, b, b};
            released(&Cholesky::propagate, c, count, first, pose, data(blocks, {size, b, b}), out);
            return out.array;
        });
}

void bind_completion(py::class_<OwnedEdges>& edges) {
    edges.def("precisions", [](Self e) {
        Output<> out{2, e.count};
        released(precisions, e, out);
        return out.array;
    });
    edges.def("degrees", [](Self e, Reals weight) {
        Output<> out{e.size};
        released(degrees, e, data(weight, {e.count}), out);
        return out.array;
    });
    edges.def("initial_poses", [](Self e, Reals weight) {
        Output<> out{e.size, 8};
        released(initial_poses, e, data(weight, {e.count}), out);
        return out.array;
    });
    edges.def("relative", [](Self e, Reals poses) {
        Output<> out{e.count, 8};
        released(relative, e, e.per_pose(poses), out);
        return out.array;
    });
    edges.def(
        "align_signs",
        [](Self e, Reals poses, py::array_t<double, py::array::c_style> own,
           std::optional<Reals> weight) {
            Output<> agreement{e.count};
            e.per_edge(own);
            const int changed = released(align_signs, e, e.per_pose(poses), own.mutable_data(),
                                         data(weight, {e.count}), agreement);
            return py::make_tuple(changed, agreement.array);
        },
        py::arg("poses"), py::arg("entries").noconvert(), py::arg("weight") = py::none());
    edges.def("laplacian", [](Self e, Reals entries, Reals weight) {
        Output<> off{e.count, e.part(), e.part()};
        released(laplacian, e, e.per_edge(entries), data(weight, {e.count}), off);
        return off.array;
    });
    edges.def("shift_invert", [](Self e, const Cholesky& factor, Reals entries, Reals weight,
                                 Reals root, Reals vector) {
        e.check(factor, e.part());
        Output<> out{e.size, 8};
        released(shift_invert, e, factor, e.per_edge(entries), data(weight, {e.count}),
                 data(root, {e.size}), e.per_pose(vector), out);
        return out.array;
    });
    edges.def("project", [](Self e, Reals vector, Reals old) {
        Output<> out{e.size, 8};
        released(project, e, e.per_pose(vector), e.per_pose(old), out);
        return out.array;
    });
    for (const auto& [name, kernel] :
         {std::pair{"turn_poses", turn_poses}, {"shift_poses", shift_poses}}) {
        edges.def(name, [kernel = kernel](Self e, const Cholesky& factor, Reals poses,
                                          Reals entries, Reals weight) {
            e.check(factor, 1);
            Output<> out{e.size, 8};
            released(kernel, e, factor, e.per_pose(poses), e.per_edge(entries),
                     data(weight, {e.count}), out);
            return out.array;
        });
    }
}

void bind_linearisation(py::class_<OwnedEdges>& edges) {
    edges.def("chi2", [](Self e, Reals poses) {
        Output<> chi2{e.count};
        released(evaluate, e, e.per_pose(poses), nullptr, chi2, nullptr);
        return chi2.array;
    });
    edges.def("gradient", [](Self e, Reals poses, std::optional<Reals> weight) {
        Output<> chi2{e.count}, gradient{e.size, e.axes()};
        released(evaluate, e, e.per_pose(poses), data(weight, {e.count}), chi2, gradient);
        return py::make_tuple(chi2.array, gradient.array);
    });
    edges.def("hessian", [](Self e, Reals poses, std::optional<Reals> weight) {
        Output<> diagonal{e.size, e.axes(), e.axes()}, off{e.count, e.axes(), e.axes()};
        released(hessian, e, e.per_pose(poses), data(weight, {e.count}), diagonal, off);
        return py::make_tuple(diagonal.array, off.array);
    });
    edges.def("jacobians", [](Self e, Reals poses) {
        const int k = e.axes();
        Output<> residual{e.count, k}, by_source{e.count, k, k}, by_target{e.count, k, k};
        released(jacobians, e, e.per_pose(poses), residual, by_source, by_target);
        return py::make_tuple(residual.array, by_source.array, by_target.array);
    });
    edges.def("retract", [](Self e, Reals poses, Reals step, double length, bool screw) {
        Output<> out{e.size, 8};
        released(retract, e, e.per_pose(poses), data(step, {e.size, e.axes()}), length, screw, out);
        return out.array;
    });
    edges.def(
        "retract_along_tree", [](Self e, Reals poses, Reals step, double length, Indices roots) {
            const int count = int(roots.size()), *first = roots.data();
            if (std::any_of(first, first + count, [&](int k) { return k < 0 || k >= e.size; })) {
                throw std::invalid_argument("a root is not a pose of the graph");
            }
            Output<> out{e.size, 8};
            released(retract_along_tree, e, e.per_pose(poses), data(step, {e.size, e.axes()}),
                     length, count, first, out);
            return out.array;
        });
    edges.def("less_rigid_motion",
              [](Self e, Reals poses, Reals step, Reals twists, Indices component) {
                  const int count = int(twists.size()) / e.axes(), *of = data(component, {e.size});
                  if (std::any_of(of, of + e.size, [&](int k) { return k < 0 || k >= count; })) {
                      throw std::invalid_argument("a component has no twist");
                  }
                  Output<> out{e.size, e.axes()};
                  released(less_rigid_motion, e, e.per_pose(poses), data(step, {e.size, e.axes()}),
                           data(twists, {count, e.axes()}), of, out);
                  return out.array;
              });
    edges.def(
        "conjugate_gradients", [](Self e, const Cholesky& translations, const Cholesky& rotations,
                                  Reals weight, Reals poses, Reals diagonal, Reals off,
                                  Reals gradient, double least, double share, int most) {
            e.check(translations, 1);
            if (rotations.pattern != translations.pattern || rotations.block != 1) {
                throw std::invalid_argument("the two Laplacians are not of one pattern");
            }
            const int k = e.axes();
            const Laplacians laplacians{translations, rotations, data(weight, {e.count})};
            Output<> step{e.size, k};
            const int taken = released(conjugate_gradients, e, laplacians, e.per_pose(poses),
                                       data(diagonal, {e.size, k, k}), data(off, {e.count, k, k}),
                                       data(gradient, {e.size, k}), least, share, most, step);
            return py::make_tuple(step.array, taken);
        });
    edges.def("solve_with_old_factor",
              [](Self e, const Cholesky& factor, Reals then, Reals poses, Reals gradient) {
                  e.check(factor, e.axes());
                  Output<> out{e.size, e.axes()};
                  released(solve_with_old_factor, e, factor, e.per_pose(then), e.per_pose(poses),
                           data(gradient, {e.size, e.axes()}), out);
                  return out.array;
              });
}

void bind_evidence(py::module_& m, py::class_<OwnedEdges>& edges) {
    edges.def("residual_covariances",
              [](Self e, Reals poses, Reals diagonal, std::optional<Reals> off) {
                  const int k = e.axes();
                  Output<> out{e.count, k, k};
                  released(residual_covariances, e, e.per_pose(poses),
                           data(diagonal, {e.size, k, k}), data(off, {e.count, k, k}), out);
                  return out.array;
              });
    edges.def("corrections", [](Self e, Reals poses) {
        Output<> out{e.count, 8};
        released(corrections, e, e.per_pose(poses), out);
        return out.array;
    });
    edges.def("cycle_errors", [](Self e, Reals poses, Reals along, Indices first, Indices second) {
        check_ends(e.count, first, second);
        const py::ssize_t count = first.size();
        for (py::ssize_t i = 0; i < count; ++i) {
            if (e.source[second.data()[i]] < 0 ||
                (first.data()[i] >= 0 && e.source[first.data()[i]] < 0)) {
                throw std::invalid_argument("a cycle cannot pass through a prior");
            }
        }
        Output<> out{5, count, e.axes()}, way{2, count};
        released(cycle_errors, e, e.per_pose(poses), data(along, {e.size, kAlongColumns}), count,
                 first.data(), second.data(), out, way);
        return py::make_tuple(out.array, way.array);
    });
    edges.def("residuals", [](Self e, Reals poses, std::optional<Reals> step) {
        Output<> out{e.count, e.axes()};
        released(residuals, e, e.per_pose(poses), data(step, {e.size, e.axes()}), out);
        return out.array;
    });
    m.def("compare_with_offset",
          [](Reals residual, std::optional<Reals> covariance, Reals information, bool inside,
             double map_scale, Reals own, Reals spread) {
              const py::ssize_t n = own.size(), k = residual.size() == 3 * n && n ? 3 : 6;
              Output<> out{4, n};
              if (!n) return out.array;
              const Innovations in{size_t(n),
                                   data(residual, {n, k}),
                                   data(covariance, {n, k, k}),
                                   data(information, {n, 6, 6}),
                                   own.data(),
                                   data(spread, {n, k}),
                                   map_scale,
                                   inside,
                                   k == 3};
              released(compare_with_offset, in, out);
              return out.array;
          });
}

}  // namespace
}  // namespace dq

void bind_information(py::module_& m);
void bind_neighbourhood(py::module_& m);
void bind_text(py::module_& m);

PYBIND11_MODULE(_native, m) {
    using namespace dq;
    m.def("limit_lanes", [](int most) { return active_lanes = std::min(most, widest_lanes()); });
    bind_motions(m);
    bind_information(m);
    bind_neighbourhood(m);
    bind_text(m);
    bind_factorisation(m);
    py::class_<OwnedEdges> edges(m, "Edges");
    using Optional = std::optional<Reals>;
    edges.def(py::init<int, Indices, Indices, Reals, Reals, bool, Optional, Optional>(),
              py::arg("size"), py::arg("source"), py::arg("target"), py::arg("measured"),
              py::arg("information"), py::arg("planar"), py::arg("lever_arms") = py::none(),
              py::arg("free_axes") = py::none());
    bind_completion(edges);
    bind_linearisation(edges);
    bind_evidence(m, edges);
}
