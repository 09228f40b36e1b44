// The preview page's CSS.
export const STYLE = `
:root { color-scheme: light dark; --ink: #1c2330; --soft: #5b6678; --page: #f5f6f8; --card: #fff; --line: #dde1e8;
  --bar: #3b6fd4; --bad: #b3261e; }
@media (prefers-color-scheme: dark) {
  :root { --ink: #e6e9ef; --soft: #9aa4b5; --page: #14171d; --card: #1d222b; --line: #313845; --bar: #6f9bf0;
    --bad: #f2867e; }
}
* { box-sizing: border-box; }
body { margin: 0 auto; max-width: 1200px; padding: 24px; background: var(--page); color: var(--ink);
  font: 15px/1.45 system-ui, sans-serif; }
h1 { margin: 0; font-size: 26px; overflow-wrap: anywhere; }
h2 { margin: 28px 0 10px; font-size: 18px; }
h3 { margin: 0; font-size: 14px; overflow-wrap: anywhere; }
p { margin: 4px 0; }
.soft, figcaption, dt { color: var(--soft); font-size: 13px; font-weight: 400; }
.grid { display: grid; gap: 12px; grid-template-columns: repeat(auto-fill, minmax(min(100%, var(--least)), 1fr)); }
.counts { --least: 180px; margin: 16px 0 0; }
.charts { --least: 270px; }
.rows { --least: 360px; }
.card { padding: 12px 14px; background: var(--card); border: 1px solid var(--line); border-radius: 8px; min-width: 0; }
dd { margin: 0; }
.counts dd { font-size: 22px; font-weight: 600; }
.bad { color: var(--bad); }
table { width: 100%; border-collapse: collapse; font-size: 13px; font-variant-numeric: tabular-nums; }
th, td { padding: 1px 0; font-weight: 400; text-align: right; white-space: nowrap; }
td.bar { width: 100%; padding: 1px 8px; }
td.bar div { height: 12px; background: var(--bar); border-radius: 2px; }
.pictures { display: flex; flex-wrap: wrap; gap: 8px; margin: 8px 0; }
figure { margin: 0; flex: 1 1 30%; min-width: 0; }
figure img, figure div { display: block; width: 100%; height: 130px; object-fit: contain; background: var(--page);
  border-radius: 4px; }
figure div { border: 1px dashed var(--bad); color: var(--bad); line-height: 128px; text-align: center; }
figcaption { font-size: 12px; overflow-wrap: anywhere; }
.rows dd { white-space: pre-wrap; overflow-wrap: anywhere; margin-bottom: 4px; }
.rows dl { margin: 4px 0 0; }
`;
