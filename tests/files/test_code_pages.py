"""A few short words are enough to tell a file's code page."""

import pytest

from app.files import FileError
from tests.files.sheets import as_csv, cells, read

WORDS = {
    "cp1251": ["Плацебо Препарат", "М Ж", "Омск Тверь Казань", "Київ Львів Одеса", "чоловік жінка"],
    "cp1253": ["Άνδρας Γυναίκα", "Αθήνα Πάτρα Λάρισα", "ΝΑΙ ΟΧΙ"],
    "cp1255": ["זכר נקבה", "חיפה ירושלים אילת", "תרופה ביקורת"],
    "cp1256": ["ذكر أنثى", "دواء وهمي", "القاهرة جدة دبي"],
    "gbk": ["男 女", "男 女 女 女 女", "安慰剂 治疗组", "北京 上海 广州", "药物 安慰剂"],
    "cp950": ["男 女", "安慰劑 治療組", "台北 高雄 新竹"],
    "cp932": ["男 女", "プラセボ 実薬", "東京 大阪 京都", "年齢 性別"],
    "cp949": ["남 여", "위약 치료군", "서울 부산 대구"],
    "cp1250": ["mężczyzna", "muž žena", "Plzeň Třebíč muž"],
    "cp1254": ["kadın ilaç", "İstanbul Muğla"],
    "cp1257": ["Šiauliai Klaipėda Panevėžys"],
    "cp1252": ["µg", "°C", "m²", "à", "Ø", "sí", "¿fuma?", "Malmö Umeå", "créée", "medicação"],
}


@pytest.mark.parametrize(("page", "words"), [(page, words) for page in WORDS for words in WORDS[page]])
def test_short_words_are_read_in_their_own_code_page(page, words):
    table = read(as_csv([["site", "y"], *([word, 1] for word in words.split())]).encode(page))
    assert cells(table)["site"] == words.split()


@pytest.mark.parametrize(("page", "words"), [("gbk", ["北京", "上海"]), ("cp1251", ["Москва", "Казань"])])
def test_one_row_in_a_code_page_does_not_turn_the_rest_from_utf8(page, words):
    content = as_csv([["site", "y"], *([word, 1] for word in words * 5)]).encode()
    with pytest.raises(FileError, match="is UTF-8, but line 12"):
        read(content + f"{words[0]},1\r\n".encode(page))
