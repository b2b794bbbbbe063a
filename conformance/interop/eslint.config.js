import js from "@eslint/js";
import globals from "globals";

// The script of the HTML report runs in a browser. Every other file runs in Node.
const browserFiles = ["analysis/**/*.js"];

export default [
  js.configs.recommended,
  { ignores: browserFiles, languageOptions: { globals: globals.node } },
  { files: browserFiles, languageOptions: { globals: globals.browser } },
];
