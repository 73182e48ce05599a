#include "config/yaml/document.hpp"

#include <fmt/core.h>
#include <yaml-cpp/eventhandler.h>
#include <yaml-cpp/exceptions.h>
#include <yaml-cpp/parser.h>

#include <map>
#include <sstream>

#include "config/file_contents.hpp"
#include "config/settings.hpp"
#include "config/text.hpp"
#include "config/yaml/encoding.hpp"
#include "config/yaml/environment.hpp"
#include "config/yaml/limits.hpp"
#include "config/yaml/prescan.hpp"

namespace evenkeel::config {
namespace {

Position position_of(const YAML::Mark& mark) {
  return {std::max(mark.line, 0) + 1, std::max(mark.column, 0) + 1};
}

// Builds the tree from the parser's events. YAML::Load would keep repeated keys, leave `<<`
// unmerged, follow aliases without bound, and ignore whatever comes after the first document.
class TreeBuilder final : public YAML::EventHandler {
 public:
  struct Options {
    bool unmasks;
    bool expands_environment;
  };

  TreeBuilder(std::string_view text, Options options, std::deque<Node>& nodes, Usage& usage,
              Problems& problems)
      : text_(text), options_(options), nodes_(nodes), problems_(problems), total_(usage) {}

  const Node* root() const { return root_; }

  void OnDocumentStart(const YAML::Mark& mark) override {
    // The parser meets a stray comma with an endless series of empty documents.
    if (mark.pos == document_start_.pos) throw stray_text(mark);
    document_start_ = mark;
    anchors_.clear();
  }

  void OnDocumentEnd() override {}

  void OnNull(const YAML::Mark& mark, YAML::anchor_t anchor) override {
    if (open_.empty()) return count({1, 0}, position_of(mark));
    begin(Node::Kind::null, mark, {}, anchor).position = position_of_null(mark);
    end();
  }

  void OnScalar(const YAML::Mark& mark, const std::string& tag, YAML::anchor_t anchor,
                const std::string& value) override {
    const bool expands = options_.expands_environment && !awaits_key();
    Node& node = begin(Node::Kind::scalar, mark, tag, anchor);
    node.text = value;
    if (options_.unmasks) unmask(node.text);
    if (expands) expand_environment(node, problems_);
    count({0, node.text.size()}, node.position);
    end();
  }

  void OnAlias(const YAML::Mark& mark, YAML::anchor_t anchor) override {
    const auto found = anchors_.find(anchor);
    if (found == anchors_.end()) {
      throw FatalProblem{{position_of(mark), "this alias is inside the value that it refers to",
                          "break the cycle"}};
    }
    const auto& [node, size, height] = found->second;
    count(size, position_of(mark));
    if (open_.size() + height > max_nesting) throw too_deep(position_of(mark));
    attach(node, height);
  }

  void OnSequenceStart(const YAML::Mark& mark, const std::string& tag, YAML::anchor_t anchor,
                       YAML::EmitterStyle::value /*style*/) override {
    begin(Node::Kind::list, mark, tag, anchor);
  }

  void OnSequenceEnd() override { end(); }

  void OnMapStart(const YAML::Mark& mark, const std::string& tag, YAML::anchor_t anchor,
                  YAML::EmitterStyle::value /*style*/) override {
    begin(Node::Kind::map, mark, tag, anchor);
  }

  void OnMapEnd() override {
    pair_up(*open_.back().node);
    end();
  }

 private:
  // With aliases expanded.
  struct Size {
    std::size_t nodes = 0;
    std::size_t bytes = 0;
  };
  struct Open {
    Node* node;
    YAML::anchor_t anchor;
    Usage total_before;
    std::size_t height;
  };
  struct Anchored {
    const Node* node;
    Size size;
    std::size_t height;
  };

  bool awaits_key() const {
    const Node* parent = open_.empty() ? nullptr : open_.back().node;
    return parent != nullptr && parent->kind == Node::Kind::map && parent->items.size() % 2 == 0;
  }

  Node& begin(Node::Kind kind, const YAML::Mark& mark, std::string_view tag,
              YAML::anchor_t anchor) {
    const auto position = position_of(mark);
    if (root_ != nullptr) throw second_document(mark);
    if (tag.size() > 1 && !tag.starts_with("tag:yaml.org,2002:")) {
      problems_.add(position, fmt::format("unknown tag {}", quote(tag)),
                    "put a value that starts with ! in quotes");
    }
    const std::size_t height = kind == Node::Kind::list || kind == Node::Kind::map ? 1 : 0;
    if (open_.size() + height > max_nesting) throw too_deep(position);

    nodes_.push_back({kind, position, anchor != YAML::NullAnchor});
    open_.push_back({&nodes_.back(), anchor, total_, height});
    count({1, 0}, position);
    return nodes_.back();
  }

  void end() {
    const auto [node, anchor, before, height] = open_.back();
    open_.pop_back();
    if (anchor != YAML::NullAnchor) {
      anchors_[anchor] = {
          node, {total_.nodes - before.nodes, total_.text_bytes - before.text_bytes}, height};
    }
    attach(node, height);
  }

  void attach(const Node* node, std::size_t height) {
    if (open_.empty()) {
      root_ = node;
    } else {
      open_.back().node->items.push_back(node);
      open_.back().height = std::max(open_.back().height, height + 1);
    }
  }

  void count(Size size, const Position& position) {
    total_.nodes += size.nodes;
    total_.text_bytes += size.bytes;
    if (total_.nodes > max_nodes) throw too_many_nodes(position);
    if (total_.text_bytes > max_expanded_bytes) throw too_much_text(position);
  }

  // A map's keys and values arrive as alternating items.
  void pair_up(Node& map) {
    const auto items = std::exchange(map.items, {});
    std::map<std::string_view, Position> seen;
    std::vector<const Node*> merged;
    for (std::size_t i = 0; i + 1 < items.size(); i += 2) {
      const Node& key = *items[i];
      const Node& value = *items[i + 1];
      if (key.kind != Node::Kind::scalar) {
        problems_.add(key.position, "a key must be text", "put it in quotes");
      } else if (key.text == "<<") {
        const auto sources = value.kind == Node::Kind::list ? value.items : std::vector{&value};
        merged.insert(merged.end(), sources.begin(), sources.end());
      } else if (const auto [first, is_new] = seen.emplace(key.text, key.position); is_new) {
        map.entries.push_back({&key, &value});
      } else {
        problems_.add(key.position, fmt::format("duplicate key {}", quote(key.text)),
                      fmt::format("it is also on line {}: keep one", first->second.line));
      }
    }
    for (const Node* source : merged) {
      if (source->kind != Node::Kind::map) {
        problems_.add(source->position, "<< can only merge a map", "write <<: *name");
      }
      for (const auto& entry : source->entries) {
        if (seen.emplace(entry.key->text, Position{}).second) map.entries.push_back(entry);
      }
    }
  }

  // The parser marks a missing value with the place of whatever follows it.
  Position position_of_null(const YAML::Mark& mark) const {
    const Node& parent = *open_.back().node;
    if (parent.kind == Node::Kind::map) {
      return parent.items.size() % 2 == 1 ? parent.items.back()->position : position_of(mark);
    }
    constexpr std::size_t reach = 1024;
    const auto offset = std::min(static_cast<std::size_t>(mark.pos), text_.size());
    auto before = text_.substr(offset - std::min(offset, reach), std::min(offset, reach));
    for (int line = mark.line + 1; !before.empty(); --line) {
      const auto start = before.rfind('\n') + 1;
      const auto content = trim(before.substr(start));
      if (content.starts_with('-')) return {line, parent.position.column};
      if (start == 0 || !(content.empty() || content.starts_with('#'))) break;
      before = before.substr(0, start - 1);
    }
    return position_of(mark);
  }

  FatalProblem second_document(const YAML::Mark& mark) const {
    const auto start = std::min(static_cast<std::size_t>(document_start_.pos), text_.size());
    if (!text_.substr(start).starts_with("---")) return stray_text(mark);
    return {{position_of(document_start_), "a second document starts here",
             "a file holds one document: remove this --- or what follows it"}};
  }

  static FatalProblem stray_text(const YAML::Mark& mark) {
    return {{position_of(mark), "this text is outside the document",
             "line it up with the first key, and remove any stray comma or ... before it"}};
  }

  std::string_view text_;
  Options options_;
  std::deque<Node>& nodes_;
  Problems& problems_;
  Usage& total_;
  YAML::Mark document_start_ = YAML::Mark::null_mark();
  std::vector<Open> open_;
  std::map<YAML::anchor_t, Anchored> anchors_;  // of finished nodes only
  const Node* root_ = nullptr;
};

Problem explain(const YAML::Exception& error, std::string_view text, const Suspect& suspect) {
  const auto position = std::min(position_of(error.mark), position_at(text, text.size()));
  if (error.msg.starts_with(YAML::ErrorMsg::UNKNOWN_ANCHOR)) {
    return {position, "this alias has no anchor",
            R"(define it above with &name; put a wildcard in quotes, as in "*.example.test")"};
  }
  const bool in_open_quote = suspect && suspect->position.line < position.line;
  if (error.msg.starts_with(YAML::ErrorMsg::INVALID_UNICODE) && !in_open_quote) {
    return {position, "this escape names no character", "write both halves of a surrogate pair"};
  }
  if (error.msg.starts_with(YAML::ErrorMsg::INVALID_ESCAPE) && !in_open_quote) {
    return {position, fmt::format("invalid YAML: {}", error.msg),
            R"(put a value with backslashes in single quotes, as in '^/u/(\d+)$')"};
  }
  if (suspect && suspect->position.line <= position.line) return *suspect;
  return {position, fmt::format("invalid YAML: {}", error.msg.substr(0, 100)),
          R"(check the indentation and the space after each colon here and on the line above, )"
          R"(and put a value with punctuation in quotes, as in "[::1]:8080")"};
}

}  // namespace

Document::Document(std::string_view bytes, const std::shared_ptr<const std::string>& file,
                   bool expands_environment, Usage& usage, Problems& problems) {
  Problems own;
  std::optional<FatalProblem> fatal;
  try {
    parse(bytes, expands_environment, usage, own);
  } catch (FatalProblem& thrown) {
    fatal = std::move(thrown);
  }
  for (auto& [at, cause, hint] : own.take_errors()) {
    problems.add({at.line, at.column, file}, std::move(cause), std::move(hint));
  }
  if (fatal) {
    fatal->problem.position.file = file;
    throw FatalProblem{std::move(fatal->problem)};
  }
  for (Node& node : nodes_) node.position.file = file;
}

void Document::parse(std::string_view bytes, bool expands_environment, Usage& usage,
                     Problems& problems) {
  usage.file_bytes += bytes.size();
  if (usage.file_bytes > max_file_bytes) throw too_many_bytes();
  auto text = decode(bytes);
  const Findings findings = prescan(text, problems);
  // yaml-cpp accepts an open quote when the text ends in a newline; one more line exposes it.
  const auto padded = text + "\n#";
  TreeBuilder builder(padded, {findings.masked, expands_environment}, nodes_, usage, problems);
  try {
    // The mark keeps yaml-cpp from guessing at the encoding again.
    std::istringstream stream("\xef\xbb\xbf" + padded);
    YAML::Parser parser(stream);
    while (parser.HandleNextDocument(builder)) {
    }
  } catch (const YAML::Exception& error) {
    throw FatalProblem{explain(error, text, findings.suspect)};
  }
  root_ = builder.root();
}

}  // namespace evenkeel::config
