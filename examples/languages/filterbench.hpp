// The filterbench protocol for a filter in C++17. It needs Eigen and nlohmann/json.
//
// A filter is a class with a constructor (const json& parameters), predict(), update(observation)
// and state(). Pass it to serve(). Write logs to std::cerr, never to std::cout.
#pragma once

#if __has_include(<Eigen/Dense>)
#include <Eigen/Dense>
#else
#include <eigen3/Eigen/Dense>
#endif
#include <algorithm>
#include <cmath>
#include <iostream>
#include <map>
#include <nlohmann/json.hpp>
#include <random>
#include <stdexcept>
#include <string>

// Eigen's vectors convert to and from JSON lists, and its matrices to and from lists of rows.
namespace nlohmann {

template <int Rows, int Columns>
struct adl_serializer<Eigen::Matrix<double, Rows, Columns>> {
  using Matrix = Eigen::Matrix<double, Rows, Columns>;

  static void to_json(json& list, const Matrix& matrix) {
    list = json::array();
    for (auto row : matrix.rowwise()) {
      list.push_back(Columns == 1 ? json(row(0)) : json(std::vector<double>(row.begin(), row.end())));
    }
  }

  static void from_json(const json& list, Matrix& matrix) {
    matrix.resize(list.size(), Columns == 1 ? 1 : list.at(0).size());
    for (Eigen::Index i = 0; i < matrix.rows(); ++i) {
      for (Eigen::Index j = 0; j < matrix.cols(); ++j) {
        const json& value = Columns == 1 ? list.at(i) : list.at(i).at(j);
        matrix(i, j) = value.is_null() ? NAN : value.get<double>();
      }
    }
  }
};

}  // namespace nlohmann

namespace filterbench {

using nlohmann::json;

// Throw this for a problem that the filter cannot treat. Its entry is then skipped.
struct Decline : std::runtime_error {
  using std::runtime_error::runtime_error;
};

// It is seeded afresh for each command. Draw all random numbers from it.
inline std::mt19937 rng;

inline void send(const json& message) { std::cout << message << std::endl; }

// Ask about the problem, as in: Eigen::VectorXd next = ask("step", {{"states", mean}});
inline json ask(const std::string& name, json question = json::object()) {
  question["ask"] = name;
  send(question);
  std::string line;
  std::getline(std::cin, line);
  json response = json::parse(line);
  if (response.contains("abort")) throw std::runtime_error(response["abort"].get<std::string>());
  return std::move(response["answer"]);
}

inline bool is_finite(const json& value) {
  if (value.is_structured()) return std::all_of(value.begin(), value.end(), is_finite);
  return !value.is_number() || std::isfinite(value.get<double>());
}

template <class Filter>
json obey(const json& command, std::map<int, Filter>& filters) {
  const std::string name = command.at("command");
  if (name == "drop") {
    for (int id : command.at("ids")) filters.erase(id);
    return json::object();
  }
  const int id = command.at("id");
  rng.seed(command.at("seed").get<unsigned>());
  if (name == "new") filters.try_emplace(id, command.at("parameters"));
  Filter& filter = filters.at(id);
  if (name == "predict") filter.predict();
  if (name == "update") filter.update(command.at("observation").get<Eigen::VectorXd>());
  json state = filter.state();
  if (!is_finite(state)) state = {{"diverged", true}};
  return state;
}

// Obey commands until the input ends. `hello` has the parameters' defaults, and any traits.
template <class Filter>
void serve(json hello = json::object()) {
  std::ios::sync_with_stdio(false);
  hello["protocol"] = 1;
  std::map<int, Filter> filters;
  for (std::string line; std::getline(std::cin, line);) {
    const json command = json::parse(line);
    json reply;
    try {
      reply = command.at("command") == "hello" ? hello : obey(command, filters);
    } catch (const Decline& reason) {
      reply = {{"decline", reason.what()}};
    } catch (const std::exception& error) {
      reply = {{"error", error.what()}};
    }
    reply["turn"] = command.at("turn");
    send(reply);
  }
}

}  // namespace filterbench
