// Compiled into a program, so that one process can evaluate it on many data sets.
//
// CmdStan's own methods take one data set for each process, which costs far more than a small
// model's density. Where SBCFLOW_SERVER names a socket, the executable answers requests on it when
// CmdStan asks for the model, and then exits. Otherwise nothing changes.

// First, so that a precompiled copy can be used.
#include <stan/model/model_header.hpp>

#include <stan/io/array_var_context.hpp>
#include <stan/services/util/create_rng.hpp>

#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <memory>

// The name that stanc's `new_model` gets, by the last line of this file.
stan::model::model_base& sbcflow_new_model(stan::io::var_context&, unsigned int, std::ostream*);

namespace sbcflow_server {

using Model = stan::model::model_base;

// A request is this and its content. So is a reply, whose kind is 0, or 1 for an exception's text.
struct Head {
  std::uint32_t kind, seed;
  std::uint64_t size;
};
enum Kind { BIND, LOCATE, DENSITIES, DENSITY_OF_VALUES, GENERATE, GRADIENT, OUTPUTS };

inline std::string as_bytes(const Eigen::VectorXd& values) {
  return std::string(reinterpret_cast<const char*>(values.data()), sizeof(double) * values.size());
}

inline std::string as_line(const std::vector<std::string>& names) {
  std::string line;
  for (const auto& name : names) line += name + " ";
  return line + "\n";
}

// Each variable is a line, `name is_int rank sizes...`, and then its values as doubles, with the
// first index running fastest. Stan's reader of JSON would add half to the time of compiling.
inline stan::io::array_var_context parsed(const std::string& content) {
  std::vector<std::string> names[2];
  std::vector<std::vector<std::size_t>> shapes[2];
  std::vector<double> values[2];
  std::istringstream stream(content);
  std::string name;
  for (std::size_t is_int, rank; stream >> name >> is_int >> rank;) {
    std::vector<std::size_t> shape(rank);
    std::size_t count = 1, before = values[is_int].size();
    for (auto& size : shape) {
      stream >> size;
      count *= size;
    }
    names[is_int].push_back(name);
    shapes[is_int].push_back(shape);
    values[is_int].resize(before + count);
    stream.ignore().read(reinterpret_cast<char*>(values[is_int].data() + before),
                         sizeof(double) * count);
  }
  std::vector<int> ints(values[1].begin(), values[1].end());
  return stan::io::array_var_context(names[0], values[0], shapes[0], names[1], ints, shapes[1]);
}

// Stan tells parameters from constants by their type, so even the value alone needs `var`.
inline double density(const Model& model, const Eigen::VectorXd& point, Eigen::VectorXd* slopes) {
  stan::math::nested_rev_autodiff scope;
  Eigen::Matrix<stan::math::var, -1, 1> variables = point;
  try {
    stan::math::var result = model.log_prob_propto_jacobian(variables, nullptr);
    if (slopes) {
      result.grad();
      *slopes = variables.adj();
    }
    return result.val();
  } catch (const std::exception&) {
    return -INFINITY;
  }
}

// The names of the coordinates, of the parameters' elements, and of all outputs.
inline std::string names(const Model& model) {
  std::vector<std::string> coordinates, parameters, outputs;
  model.unconstrained_param_names(coordinates, false, false);
  model.constrained_param_names(parameters, false, false);
  model.constrained_param_names(outputs, true, true);
  return as_line(coordinates) + as_line(parameters) + as_line(outputs);
}

inline Eigen::VectorXd unconstrained(const Model& model, const std::string& values) {
  Eigen::VectorXd point(model.num_params_r());
  model.transform_inits(parsed(values), point, nullptr);
  return point;
}

// The log density, the point and the slopes.
inline std::string locate(const Model& model, const std::string& values) {
  Eigen::VectorXd point = unconstrained(model, values), slopes = point * NAN;
  double value = density(model, point, &slopes);
  return as_bytes(Eigen::VectorXd::Constant(1, value)) + as_bytes(point) + as_bytes(slopes);
}

// Of points that follow one another.
inline std::string densities(const Model& model, const std::string& points) {
  Eigen::VectorXd point(model.num_params_r());
  const std::size_t width = sizeof(double) * point.size();
  Eigen::VectorXd values(width ? points.size() / width : 0);
  for (Eigen::Index row = 0; row < values.size(); ++row) {
    std::memcpy(point.data(), points.data() + row * width, width);
    values[row] = density(model, point, nullptr);
  }
  return as_bytes(values);
}

// The log density, and then its slopes.
inline std::string gradient(const Model& model, const std::string& content) {
  Eigen::VectorXd point(model.num_params_r()), slopes = Eigen::VectorXd::Zero(point.size());
  std::memcpy(point.data(), content.data(), sizeof(double) * point.size());
  double value = density(model, point, &slopes);
  return as_bytes(Eigen::VectorXd::Constant(1, value)) + as_bytes(slopes);
}

// Of points that follow one another. What a point fails to compute stays NaN.
inline std::string outputs(const Model& model, const std::string& points, std::uint32_t seed) {
  auto rng = stan::services::util::create_rng(seed, 1);
  Eigen::VectorXd point(model.num_params_r()), values;
  const std::size_t width = sizeof(double) * point.size();
  std::string all;
  for (std::size_t start = 0; width && start < points.size(); start += width) {
    std::memcpy(point.data(), points.data() + start, width);
    try {
      model.write_array(rng, point, values, true, true, nullptr);
    } catch (const std::exception&) {
    }
    all += as_bytes(values);
  }
  return all;
}

// Of the parameters' elements, in the order of their names.
inline std::string density_of_values(const Model& model, const std::string& content) {
  Eigen::VectorXd values(content.size() / sizeof(double)), point(model.num_params_r());
  std::memcpy(values.data(), content.data(), content.size());
  model.unconstrain_array(values, point, nullptr);
  return as_bytes(Eigen::VectorXd::Constant(1, density(model, point, nullptr)));
}

// With the generator of CmdStan's first chain.
inline std::string generate(const Model& model, const std::string& values, std::uint32_t seed) {
  auto rng = stan::services::util::create_rng(seed, 1);
  Eigen::VectorXd point = unconstrained(model, values), outputs;
  model.write_array(rng, point, outputs, true, true, nullptr);
  return as_bytes(outputs);
}

inline std::string answer(std::unique_ptr<Model>& model, Head request, const std::string& content) {
  if (request.kind == BIND) {
    model.reset();
    auto data = parsed(content);
    model.reset(&sbcflow_new_model(data, request.seed, nullptr));
    return names(*model);
  }
  if (!model) throw std::logic_error("the model has no data");
  if (request.kind == LOCATE) return locate(*model, content);
  if (request.kind == DENSITIES) return densities(*model, content);
  if (request.kind == DENSITY_OF_VALUES) return density_of_values(*model, content);
  if (request.kind == GRADIENT) return gradient(*model, content);
  if (request.kind == OUTPUTS) return outputs(*model, content, request.seed);
  return generate(*model, content, request.seed);
}

inline void serve(int socket) {
  std::FILE *requests = fdopen(socket, "rb"), *replies = fdopen(socket, "wb");
  std::unique_ptr<Model> model;
  for (Head request; std::fread(&request, sizeof request, 1, requests) == 1;) {
    std::string content(request.size, '\0');
    if (std::fread(&content[0], 1, request.size, requests) != request.size) return;
    Head reply{0, 0, 0};
    try {
      content = answer(model, request, content);
    } catch (const std::exception& error) {
      content = error.what();
      reply.kind = 1;
    }
    reply.size = content.size();
    std::fwrite(&reply, sizeof reply, 1, replies);
    std::fwrite(content.data(), 1, content.size(), replies);
    std::fflush(replies);
  }
}

}  // namespace sbcflow_server

stan::model::model_base& new_model(stan::io::var_context& data, unsigned int seed,
                                   std::ostream* messages) {
  if (const char* socket = std::getenv("SBCFLOW_SERVER")) {
    sbcflow_server::serve(std::atoi(socket));
    std::_Exit(0);
  }
  return sbcflow_new_model(data, seed, messages);
}

#define new_model sbcflow_new_model
