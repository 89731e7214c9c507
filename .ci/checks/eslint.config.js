import js from "@eslint/js";
import globals from "globals";

export default [
  js.configs.recommended,
  { rules: { eqeqeq: "error", "no-var": "error", "prefer-const": "error" } },
  { files: [".ci/checks/*.js"], languageOptions: { globals: { ...globals.node, ...globals.browser } } },
  {
    files: ["ttp-sim/src/page/web/*.js"],
    languageOptions: { globals: globals.browser },
    rules: {
      // Names from the cluster file must stay text.
      "no-restricted-properties": ["error", ...["innerHTML", "outerHTML", "insertAdjacentHTML"].map((property) => ({ property }))],
    },
  },
];
